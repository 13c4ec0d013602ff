# Three-body terms in a dipolar chain: order 0 cancels, and order 1 is a commutator.
name: three_body
system:
  dims: [2, 2]
  network: {lattice: [5]}
  parameters:
    d: {nominal: 0, range: [160 Hz, 240 Hz]}    # about zero, so all of it is engineered
    offset: {range: [-4 Hz, 4 Hz]}
  drift: sum(offset[i] * Sz[i]) + sum(d[i,j] * dipolar(i, j) / 4)
  controls:
    rf:
      x: sum(Sx[i])
      y: sum(Sy[i])
      max: 100 kHz
pulse: {steps: 60, duration: 120 us}
target:
  gate: I
  effective:
    d * d:
      commutator:              # i[Dx, Dy], for the dipolar coupling along x and along y
        - coupling(i, j, 2, -1, -1)
        - coupling(i, j, -1, 2, -1)
      scale: 0.043             # ideal pulses, which leave the offsets, give 1/18
  order: 1
  fidelity: 0.999999995        # the term itself turns the spins by only a milliradian
training: {keep: 4}
