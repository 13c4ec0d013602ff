# The strongest double-quantum Hamiltonian from dipolar couplings, with offsets removed.
name: double_quantum
system:
  dims: [2, 2]
  network: {size: 6}
  parameters:
    offset: {range: [-500 Hz, 500 Hz]}
    d: {range: [-1 kHz, 1 kHz]}
  drift: sum(offset[i] * Sz[i]) + sum(d[i,j] * dipolar(i, j) / 4)
  controls:
    rf:
      x: sum(Sx[i])
      y: sum(Sy[i])
      max: 100 kHz
pulse: {steps: 48, duration: 60 us}
target:
  gate: I
  effective:
    d:
      operator: Y[i]*Y[j] - X[i]*X[j]
      scale: max
  order: 1
  fidelity: 0.999
training: {restarts: 8}
evaluation:
  time: 3 ms
  states: ["0..."]
  observables: ["sum(Z[i]) / 6"]
