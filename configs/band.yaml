# Invert one band of offsets, and leave a neighbouring band along +z.
name: band
system:
  dims: [2]
  parameters:
    offset: 0 kHz
  drift: offset * Sz1
  controls:
    rf: {x: Sx1, y: Sy1, max: 11 kHz}
pulse: {steps: 60, duration: 300 us}
target:
  goals:
    - {name: invert, state: {from: Sz1, to: -Sz1}, where: {offset: [-4 kHz, 4 kHz]}}
    - {name: spare, state: {from: Sz1, to: Sz1}, where: {offset: [10 kHz, 24 kHz]}}
  order: null
  fidelity: 0.999
  worst_infidelity: 0.0013
