# Excite a wide band, to a phase that grows with the offset.
name: linear_phase
system:
  dims: [2]
  parameters:
    offset: {range: [-25 kHz, 25 kHz]}
  drift: offset * Sz1
  controls:
    rf: {x: Sx1, y: Sy1, max: 15 kHz}
pulse: {steps: 50, duration: 100 us}
target:
  state: {from: Sz1, to: cos(offset * 50 us) * Sx1 + sin(offset * 50 us) * Sy1}
  order: null
  fidelity: 0.9999
