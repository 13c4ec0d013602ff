# Laws, operators, relaxation, the goals of a gate, and training.
format: 1
name: gate
seed: 3
system:
  dims: [2]
  parameters:
    J: 1 MHz
    eps: {nominal: 0, range: [-0.05, 0.05], std: 0.01, distribution: normal}
    loss: {nominal: 0, std: 0.01, distribution: half-normal}
    delta: {range: [-1 MHz, 1 MHz], distribution: uniform}
    line: {values: [-1 MHz, 1 MHz], weights: [1, 3]}
    bias: {nominal: 0 MHz, trainable: [-1 MHz, 1 MHz]}
  operators:
    M: z.npy
    N: [[0, 1], [1, 0]]
    Q: Y1
  drift: (J + delta + line + bias) * M[1]
  controls:
    drive:
      x: (1 + eps - loss) * N[1]
      y: (1 + eps - loss) * Q
      max: 20 MHz
  relaxation:
    depolarizing: 1 ms
    T1: 1 ms
    T2: [300 us]
    lindblad:
      - {operator: Z1, rate: 100 1/s}
pulse:
  steps: 8
  duration: 80 ns
  shape: free
  zero_ends: true
  slew: 2 MHz/ns
  power_penalty: 1e-6
  start: X
target:
  gate: exp(-i * pi/2 * X1)
  subspace: auto
  order: 0
  condition: operator
  nominal_points: {delta: [-0.5 MHz, 0.5 MHz]}
  fidelity: 0.99
  worst_infidelity: 0.01
training:
  optimizer: lm
  restarts: 2
  keep: 1
  iterations: 5
  finetune: 5
  ensemble: 16
  tolerance: 1e-10
  weights: {gate: 2, order0: 1, order1: 1, mean: 1, box: 0.2, noise: 1, noise_shift: 1, ring_down: 1, power: 0}
  device: cpu
  threads: 1
  check: false
evaluation: {samples: 64}
