# A Hadamard gate that is robust to every static perturbation, without naming one.
name: universal
system:
  dims: [2]
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 32, duration: 160 ns}
target:
  gate: H
  any_perturbation: 0.5 MHz
  order: 1
  fidelity: 0.99999
