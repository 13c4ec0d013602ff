# A robust Hadamard gate.
system:
  dims: [2]
  parameters:
    delta: {range: [-2 MHz, 2 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  relaxation: {depolarizing: 1 ms}
pulse: {steps: 10, duration: 100 ns}
target: {gate: H, order: 0}
training: {restarts: 2, keep: 1, iterations: 30, finetune: 10}
