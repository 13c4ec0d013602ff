# Broadband inversion of a nuclear spin, trained on an exact ensemble alone.
name: inversion
system:
  dims: [2]
  parameters:
    b1: {nominal: 1, range: [1, 1.1]}
    offset: {range: [-12.5 kHz, 12.5 kHz]}
  drift: offset * Sz1          # with spin operators, frequencies are nutation frequencies
  controls:
    rf: {x: b1 * Sx1, y: b1 * Sy1, max: 15.5 kHz}
pulse: {steps: 50, duration: 125 us, shape: phase}
target:
  state: {from: "0", to: "1"}
  order: null
  fidelity: 0.997
  worst_infidelity: 0.003      # Mz at most -0.994
