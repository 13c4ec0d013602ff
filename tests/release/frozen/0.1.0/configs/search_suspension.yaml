# Find 24 finite pulses that suspend time in a dipolar network; run it with `torchheng search`.
name: search_suspension
system:
  dims: [2, 2]
  network: {size: 6}
  parameters:
    d: {range: [-2 kHz, 2 kHz]}
    offset: {range: [-1 kHz, 1 kHz]}
    eps: {range: [-0.02, 0.02]}
  drift: sum(offset[i] * Sz[i]) + sum(d[i,j] * dipolar(i, j) / 4)
  controls:
    rf:
      x: (1 + eps) * sum(Sx[i])
      y: (1 + eps) * sum(Sy[i])
      max: 125 kHz             # a 90 degree pulse lasts 2 us
pulse: {steps: 96, duration: 96 us}
target: {gate: I, order: 1, fidelity: 0.999}
search: {slots: 24, evaluations: 40000}
training: {restarts: 4, keep: 2}
