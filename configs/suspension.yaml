# Suspend time in a dipolar network, also under stronger couplings and phase transients.
name: suspension
system:
  dims: [2, 2]
  network: {size: 6}
  parameters:
    d: {range: [-4 kHz, 4 kHz]}
    offset: {range: [-1 kHz, 1 kHz]}
    eps: {range: [-0.02, 0.02]}
    kick: {nominal: 0 ns, range: [-13 ns, 13 ns]}    # 0.01 rad at each edge of 125 kHz
  drift: sum(offset[i] * Sz[i]) + sum(d[i,j] * dipolar(i, j) / 4)
  controls:
    rf:
      x: (1 + eps) * sum(Sx[i])
      y: (1 + eps) * sum(Sy[i])
      max: 125 kHz             # a 90 degree pulse lasts 2 us
  hardware:
    - kick: kick
pulse: {steps: 96, duration: 96 us}
target: {gate: I, order: 1, fidelity: 0.999999}
training: {restarts: 4, keep: 2}
evaluation: {time: 288 us}
