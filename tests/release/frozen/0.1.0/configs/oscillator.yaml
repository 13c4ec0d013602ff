# Two coupled qubits simulate a four-level oscillator whose frequency is set by a detuning.
name: oscillator
system:
  dims: [2, 2]
  parameters:
    J: 1.4 MHz
    delta: {nominal: 0 MHz, range: [-1 MHz, 1 MHz], std: 0.2 MHz}
  drift: J * heisenberg(1, 2) + delta * Z1
  controls:
    drive1: {x: X1, y: Y1, max: 20 MHz}
    drive2: {x: X2, y: Y2, max: 20 MHz}
  relaxation: {depolarizing: 100 ms}
pulse: {steps: 48, duration: 240 ns}
target:
  gate: I
  effective:
    delta: {operator: Z2 + Z1*Z2/2, scale: 0.33}
  order: 1
  fidelity: 0.999997
training: {restarts: 16}
evaluation:
  time: 10 us
  states: [[0, 1, 1, 0]]
