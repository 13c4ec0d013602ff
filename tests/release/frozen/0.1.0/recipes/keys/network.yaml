# A network with an engineered Hamiltonian, repeated cycles, sequences and a search.
system:
  dims: [2, 2]
  network:
    sites: [1, 2]
    size: 3
    drift: sum(offset[i] * Sz[i]) + sum(d[i,j] * ising(i, j))
  parameters:
    offset: {range: [-500 Hz, 500 Hz]}
    d: {range: [-1 kHz, 1 kHz]}
  drift: sum(offset[i] * Sz[i]) + sum(d[i,j] * dipolar(i, j) / 4)
  controls:
    rf:
      x: sum(Sx[i])
      y: sum(Sy[i])
      max: 125 kHz
pulse: {steps: 24, duration: 24 us}
target:
  gate: I
  condition: universal
  effective:
    offset:
      operator: Sz[i]
      scale: 0.5
training: {optimizer: annealing}
evaluation:
  cycles: 10
  states: ["+..."]
  observables: ["sum(X[i]) / 3"]
sequence: {tau: 4 us, ideal: true, control: rf}
search:
  slots: 6
  alphabet: [t, x, -x, y, -y, X]
  method: ppo
  evaluations: 100
  environments: 4
  tolerance: 1e-9
