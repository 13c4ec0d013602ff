# Data files, hardware and a trainable parameter.
system:
  dims: [2]
  parameters:
    delta: {range: [-1 MHz, 1 MHz]}
    bias: {nominal: 1 MHz, trainable: [-3 MHz, 3 MHz]}
  operators: {M: z.npy}
  drift: (delta + bias) * M[1]
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  hardware:
    - response: {impulse: impulse.csv}
  relaxation: {T1: 1 ms, T2: 300 us}
pulse: {steps: 10, duration: 100 ns}
target: {gate: X, order: 0}
training: {restarts: 2, keep: 1, iterations: 40, finetune: 10}
