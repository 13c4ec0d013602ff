# The optimiser adam.
system:
  dims: [2]
  parameters:
    delta: {range: [-2 MHz, 2 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 10, duration: 100 ns}
target: {gate: H, order: 0}
training: {optimizer: adam, restarts: 2, keep: 1, iterations: 200, finetune: 20}
