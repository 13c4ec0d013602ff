# A universal 180 degree rotation, over a band that is wider than the field.
name: rotation
system:
  dims: [2]
  parameters:
    offset: {range: [-25 kHz, 25 kHz]}
    b1: {range: [0.9, 1.1]}
  drift: offset * Sz1
  controls:
    rf: {x: b1 * Sx1, y: b1 * Sy1, max: 15 kHz}
pulse: {steps: 100, duration: 500 us}
target: {gate: X, order: null, fidelity: 0.998}
