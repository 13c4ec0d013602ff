# Protect a qubit for 200 ns from dephasing noise with a 10 ns correlation time.
name: noise
system:
  dims: [2]
  parameters:
    beta: 0 MHz
  drift: beta * Z1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  noise:
    - {parameter: beta, std: 1.6 MHz, rate: 1e8 1/s}
pulse: {steps: 40, duration: 200 ns}
target: {gate: I, order: null, fidelity: 0.958}
