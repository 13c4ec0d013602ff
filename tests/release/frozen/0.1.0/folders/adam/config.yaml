format: 1
name: adam
seed: 0
system:
  dims: [2]
  parameters:
    delta:
      range: [-2 MHz, 2 MHz]
      std: 0.5 MHz
  operators: {}
  drift: delta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  network: {}
  hardware: []
  noise: []
  relaxation:
    lindblad: []
pulse: {steps: 10, duration: 100 ns, shape: free, zero_ends: false, power_penalty: 0.0}
target:
  gate: H
  subspace: auto
  effective: {}
  order: 0
  nominal_points: {}
  fidelity: 0.999
  field_at_end: 0.01
training:
  optimizer: adam
  restarts: 2
  iterations: 200
  finetune: 20
  keep: 1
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
  slots: 24
  alphabet: [t, x, -x, y, -y]
  method: ppo
  evaluations: 20000
  environments: 64
  tolerance: 1e-12
sweep:
  grid: {}
  backend: local
  slurm: {minutes: 60, gpus: 0}
