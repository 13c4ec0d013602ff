# The shortest robust Hadamard; run it with `torchheng sweep`.
name: hadamard_sweep
system:
  dims: [2]
  parameters:
    eps:   {nominal: 0, range: [-0.05, 0.05], std: 0.01}
    delta: {nominal: 0 MHz, range: [-2.5 MHz, 2.5 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:
    drive: {x: (1 + eps) * X1, y: (1 + eps) * Y1, max: 20 MHz}
  relaxation: {depolarizing: 1 ms}
pulse: {steps: 24, duration: 80 ns}
target: {gate: H, order: 0, fidelity: 0.9999, worst_infidelity: 1e-3}
sweep:
  shortest: {low: 40 ns, high: 100 ns, resolution: 1 ns}
