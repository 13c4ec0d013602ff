format: 1
name: search_ppo
seed: 0
system:
  dims: [2]
  parameters:
    delta:
      range: [-5 kHz, 5 kHz]
    eps:
      range: [-0.02, 0.02]
  operators: {}
  drift: delta * Sz1
  controls:
    rf: {x: (1 + eps) * Sx1, y: (1 + eps) * Sy1, max: 125 kHz}
  network: {}
  hardware: []
  noise: []
  relaxation:
    lindblad: []
pulse: {steps: 32, duration: 32 us, shape: free, zero_ends: false, power_penalty: 0.0}
target:
  gate: I
  subspace: auto
  effective: {}
  order: 1
  nominal_points: {}
  fidelity: 0.99
  field_at_end: 0.01
training:
  optimizer: lm
  restarts: 32
  keep: 8
  ensemble: 160
  tolerance: 1e-12
  learning_rate: 0.03
  weights: {}
  threads: 1
  check: true
evaluation:
  states: []
  observables: []
sequence: {ideal: false}
search:
  slots: 8
  alphabet: [t, x, -x, y, -y]
  method: ppo
  evaluations: 96
  environments: 8
  tolerance: 1e-12
sweep:
  grid: {}
  backend: local
  slurm: {minutes: 60, gpus: 0}
