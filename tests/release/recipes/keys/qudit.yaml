# A gate on two of three levels, and a sweep on a cluster.
system:
  dims: [3]
  drift: -125 MHz * n1 * (n1 - 1)
  controls:
    drive: {x: (a1 + adag1) / 2, y: i * (adag1 - a1) / 2, max: 80 MHz}
pulse: {steps: 10, duration: 20 ns}
target: {gate: X, subspace: qubit}
search: {method: random}
sweep:
  grid: {seed: [0, 1]}
  shortest: {low: 10 ns, high: 40 ns, resolution: 2 ns, step: 2 ns}
  backend: slurm
  workers: 2
  slurm: {partition: short, account: physics, minutes: 10, gpus: 1, memory_gb: 4}
