# The shortest X gate, which lasts 12.5 ns. Its points start from one another.
system:
  dims: [2]
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 2, duration: 20 ns}
target: {gate: X}
training: {restarts: 2, iterations: 30, device: cpu}
sweep:
  shortest: {low: 10 ns, high: 20 ns, resolution: 5 ns}
  workers: 1
