# A Hadamard gate through a filter of uncertain bandwidth, with phase transients.
name: bandwidth
system:
  dims: [2]
  parameters:
    W:     {nominal: 80 MHz, range: [70 MHz, 90 MHz], std: 2 MHz}
    delta: {nominal: 0 MHz, range: [-20 MHz, 20 MHz], std: 4 MHz}
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  hardware:
    - bandwidth: {width: W, transient: delta}
  relaxation: {depolarizing: 1 ms}
pulse: {steps: 24, duration: 120 ns}
target: {gate: H, order: 0, fidelity: 0.9999, worst_infidelity: 2e-5}
training: {restarts: 16, keep: 4}
