# Levenberg-Marquardt against stochastic noise.
system:
  dims: [2]
  parameters: {beta: 0 MHz}
  drift: beta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  noise:
    - {parameter: beta, std: 1 MHz, rate: 2e7 1/s}
pulse: {steps: 10, duration: 100 ns}
target: {gate: I, order: null, fidelity: 0.97}
training: {restarts: 2, keep: 1, iterations: 60}
evaluation: {samples: 256}
