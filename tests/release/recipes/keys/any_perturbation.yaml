# Robustness to every perturbation, and a pulse that is repeated for a time.
system:
  dims: [2]
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
pulse: {steps: 8, duration: 80 ns}
target:
  gate: [[1, 0], [0, 1]]
  subspace: full
  any_perturbation: 0.5 MHz
evaluation:
  time: 800 ns
  states: [[1, 0]]
search: {method: annealing}
sweep: {backend: local}
