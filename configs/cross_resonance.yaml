# A CNOT on two coupled transmons, between their dressed states and up to Z rotations.
name: cross_resonance
system:
  dims: [3, 3]                 # a first guess: training and scoring add levels
  drift: >
    200 MHz * n1 - 165 MHz * (n1 * (n1 - 1) + n2 * (n2 - 1))
    + 3.8 MHz * (adag1 * a2 + adag2 * a1)
  controls:
    control: {x: (a1 + adag1) / 2, y: i * (adag1 - a1) / 2, max: 100 MHz}
    target: {x: (a2 + adag2) / 2, y: i * (adag2 - a2) / 2, max: 20 MHz}
pulse: {steps: 80, duration: 160 ns}
target: {gate: CNOT, up_to: Z, basis: dressed, fidelity: 0.99998}
