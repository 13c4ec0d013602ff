# The robust Hadamard in under a quarter of the time.
name: hadamard_fast
system:
  dims: [2]
  parameters:
    eps:   {nominal: 0, range: [-0.05, 0.05], std: 0.01}
    delta: {nominal: 0 MHz, range: [-2.5 MHz, 2.5 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: (1 + eps) * X1, y: (1 + eps) * Y1, max: 20 MHz}
  relaxation: {depolarizing: 1 ms}
pulse: {steps: 32, duration: 80 ns}
target: {gate: H, order: 0, fidelity: 0.99995}
