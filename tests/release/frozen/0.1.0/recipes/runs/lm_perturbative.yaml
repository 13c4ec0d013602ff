# Levenberg-Marquardt, to be stopped in the perturbative stage.
system:
  dims: [2]
  parameters:
    delta: {range: [-2 MHz, 2 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 14, duration: 112 ns}
target: {gate: H, order: 3}
training: {restarts: 3, keep: 1, iterations: 100, finetune: 10}
