# Find a cycle of finite pulses that suspend time in a dipolar network; run it with `torchheng search`.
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
pulse: {steps: 288, duration: 288 us}
target: {gate: I, order: 1, fidelity: 0.999}
search:
  slots: 72                    # of 4 us, in three blocks whose errors cancel
  blocks: 3
  method: beam
  environments: 2048
  evaluations: 40960
  finalists: 4096
training: {restarts: 4, keep: 2}
