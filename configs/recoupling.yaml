# Transfer between two nuclei in a powder that spins at the magic angle.
name: recoupling
system:
  dims: [2, 2]
  parameters:
    beta: {range: [0 deg, 90 deg], distribution: sine}    # the other half is its mirror image
    gamma: {range: [0 deg, 360 deg]}
    b1: {values: [0.95, 1, 1.05]}
  drift: >
    1 kHz * 2 * Sz1 * Sz2
    * (sin(beta)^2 * cos(2 * (gamma + 20 kHz * t)) / 2
    - sin(2 * beta) * cos(gamma + 20 kHz * t) / sqrt(2))
  controls:
    first: {x: b1 * Sx1, y: b1 * Sy1, max: 50 kHz}
    second: {x: b1 * Sx2, y: b1 * Sy2, max: 50 kHz}
pulse: {steps: 200, duration: 2 ms}
target:
  state: {from: Sx1, to: Sx2}
  order: null
  fidelity: 0.71
