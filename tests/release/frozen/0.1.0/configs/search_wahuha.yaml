# Find a six-slot cycle that removes dipolar coupling; run it with `torchheng search`.
name: search_wahuha
system:
  dims: [2, 2]
  network: {size: 4}
  parameters:
    d: {range: [-2 kHz, 2 kHz]}
  drift: sum(d[i,j] * dipolar(i, j) / 4)
  controls:
    rf:
      x: sum(Sx[i])
      y: sum(Sy[i])
      max: 125 kHz
pulse: {steps: 24, duration: 24 us}
sequence: {ideal: true}
target: {gate: I, order: 1, fidelity: 0.999999}
search: {slots: 6, evaluations: 20000}
