# Levenberg-Marquardt with `scale: max`, to be stopped in fine-tuning, with the scale fixed.
system:
  dims: [2]
  parameters:
    delta: {range: [-2 MHz, 2 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 10, duration: 100 ns}
target:
  gate: I
  effective:
    delta: {operator: X1, scale: max}
  order: 1
training: {restarts: 3, keep: 2, iterations: 60, finetune: 60}
