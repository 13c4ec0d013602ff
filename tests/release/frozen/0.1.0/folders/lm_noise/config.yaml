format: 1
name: lm_noise
seed: 0
system:
  dims: [2]
  parameters:
    beta: {nominal: 0 MHz}
  operators: {}
  drift: beta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  network: {}
  hardware: []
  noise:
  - {parameter: beta, spectrum: ou, std: 1 MHz, rate: 2e7 1/s}
  relaxation:
    lindblad: []
pulse: {steps: 10, duration: 100 ns, shape: free, zero_ends: false, power_penalty: 0.0}
target:
  gate: I
  subspace: auto
  effective: {}
  nominal_points: {}
  fidelity: 0.97
  field_at_end: 0.01
  order: null
training:
  optimizer: lm
  restarts: 2
  iterations: 60
  keep: 1
  ensemble: 160
  tolerance: 1e-12
  learning_rate: 0.03
  weights: {}
  threads: 1
  check: true
evaluation:
  samples: 256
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
