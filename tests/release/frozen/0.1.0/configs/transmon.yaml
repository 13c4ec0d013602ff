# An X gate on a three-level transmon, robust to detuning and amplitude errors, without leakage.
name: transmon
system:
  dims: [3]
  parameters:
    anharmonicity: -250 MHz
    detuning: {range: [-1 MHz, 1 MHz], std: 0.3 MHz}
    eps: {range: [-0.03, 0.03], std: 0.01}
  drift: detuning * n1 + anharmonicity / 2 * n1 * (n1 - 1)
  controls:
    drive:
      x: (1 + eps) * (a1 + adag1) / 2
      y: (1 + eps) * i * (adag1 - a1) / 2
      max: 80 MHz
  relaxation: {T1: 100 us, T2: 120 us}
pulse: {steps: 50, duration: 50 ns, zero_ends: true}
target: {gate: X, order: 0, fidelity: 0.9997}
training: {restarts: 16, keep: 4}
