# Sense a 20 MHz field with a dense NV ensemble, while its offsets and couplings are decoupled.
name: sensing
system:
  dims: [2, 2]
  network: {size: 5}
  parameters:
    b: {range: [-100 kHz, 100 kHz]}
    h: {range: [-4 MHz, 4 MHz]}
    J: {range: [-35 kHz, 35 kHz]}
    eps: {range: [-0.02, 0.02]}
  drift: >
    b * cos(20 MHz * t) * sum(Sz[i])
    + sum(h[i] * Sz[i]) + sum(J[i,j] * coupling(i, j, 1, 1, -1) / 4)
  controls:
    mw:
      x: (1 + eps) * sum(Sx[i])
      y: (1 + eps) * sum(Sy[i])
      max: 41.667 MHz
pulse: {steps: 60, duration: 300 ns}
target:
  gate: I
  effective:
    b: {operator: "sum(Sx[i] + Sy[i] + Sz[i])", scale: 0.401}
    J: {operator: "heisenberg(i, j)", scale: 0.333333333}
  order: 1
  fidelity: 0.99998
training: {restarts: 8}
evaluation: {time: 2.4 us}
