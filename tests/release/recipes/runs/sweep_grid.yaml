# A grid whose points train for long enough to be stopped from outside.
system:
  dims: [2]
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 4, duration: 40 ns}
target: {gate: H}
training: {optimizer: adam, learning_rate: 0.003, restarts: 1, iterations: 400, device: cpu}
sweep:
  grid: {pulse.steps: [4, 5, 6]}
  workers: 1
