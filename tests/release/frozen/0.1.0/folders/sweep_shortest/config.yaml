format: 1
name: sweep_shortest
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
pulse: {steps: 2, duration: 20 ns, shape: free, zero_ends: false, power_penalty: 0.0}
target:
  gate: X
  subspace: auto
  effective: {}
  order: 1
  nominal_points: {}
  fidelity: 0.999
  field_at_end: 0.01
training:
  optimizer: lm
  restarts: 2
  iterations: 30
  keep: 8
  ensemble: 160
  tolerance: 1e-12
  learning_rate: 0.03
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
  grid: {}
  shortest: {low: 10 ns, high: 20 ns, resolution: 5 ns}
  backend: local
  workers: 1
  slurm: {minutes: 60, gpus: 0}
