format: 1
name: sweep_grid
seed: 0
system:
  dims: [2]
  parameters: {}
  operators: {}
  drift: 0
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  network: {}
  hardware: []
  noise: []
  relaxation:
    lindblad: []
pulse: {steps: 4, duration: 40 ns, shape: free, zero_ends: false, power_penalty: 0.0}
target:
  gate: H
  subspace: auto
  effective: {}
  order: 1
  nominal_points: {}
  fidelity: 0.999
  field_at_end: 0.01
training:
  optimizer: adam
  restarts: 1
  iterations: 400
  keep: 8
  ensemble: 160
  tolerance: 1e-12
  learning_rate: 0.003
  weights: {}
  device: cpu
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
  grid:
    pulse.steps: [4, 5, 6]
  backend: local
  workers: 1
  slurm: {minutes: 60, gpus: 0}
