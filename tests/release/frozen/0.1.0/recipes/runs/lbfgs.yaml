# The optimiser lbfgs.
system:
  dims: [2]
  parameters:
    delta: {range: [-2 MHz, 2 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 12, duration: 120 ns}
target: {gate: H, order: 1}
training: {optimizer: lbfgs, restarts: 2, keep: 1, iterations: 80, finetune: 20}
