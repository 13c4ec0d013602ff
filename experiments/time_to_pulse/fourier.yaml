# The two-qubit Fourier transform of qutip-qtrl's tutorial.
name: fourier
system:
  dims: [2, 2]
  drift: 0.5 rad/s * (X1 * X2 + Y1 * Y2 + Z1 * Z2)
  controls:
    first: {x: Sx1, y: Sy1, max: 7.1 rad/s}
    second: {x: Sx2, y: Sy2, max: 7.1 rad/s}
pulse: {steps: 120, duration: 6 s}
target:
  gate:
    - [0.5, 0.5, 0.5, 0.5]
    - [0.5, 0.5i, -0.5, -0.5i]
    - [0.5, -0.5, 0.5, -0.5]
    - [0.5, -0.5i, -0.5, 0.5i]
  fidelity: 0.99999
