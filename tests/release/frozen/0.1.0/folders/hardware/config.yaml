format: 1
name: hardware
seed: 0
system:
  dims: [2]
  parameters:
    delta:
      range: [-1 MHz, 1 MHz]
    bias:
      nominal: 1 MHz
      trainable: [-3 MHz, 3 MHz]
  operators: {M: data/19a9b2ac9763-z.npy}
  drift: (delta + bias) * M[1]
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  network: {}
  hardware:
  - response: {impulse: data/f34a45b9eb04-impulse.csv, gain: 1}
  noise: []
  relaxation:
    T1: 1 ms
    T2: 300 us
    lindblad: []
pulse: {steps: 10, duration: 100 ns, shape: free, zero_ends: false, power_penalty: 0.0}
target:
  gate: X
  subspace: auto
  effective: {}
  order: 0
  nominal_points: {}
  fidelity: 0.999
  field_at_end: 0.01
training:
  optimizer: lm
  restarts: 2
  iterations: 40
  finetune: 10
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
