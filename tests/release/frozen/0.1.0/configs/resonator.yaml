# A Hadamard gate through a 10 GHz resonator with an uncertain kinetic inductance.
name: resonator
system:
  dims: [2]
  parameters:
    alpha:
      nominal: 0 1/A^2
      range: [-1e-3 1/A^2, 1e-3 1/A^2]
      distribution: half-normal
      std: 2e-4 1/A^2
  controls:
    drive: {x: X1, y: Y1, max: 1 V}
  hardware:
    - resonator:
        source_resistance: 50 ohm
        resistance: 0.01 ohm
        matching_capacitance: 11 fF
        tuning_capacitance: 1.479 pF
        inductance: 170 pH
        nonlinearity: alpha
        carrier: 10 GHz
        coupling: 40 MHz/A
  relaxation: {depolarizing: 1 ms}
pulse: {steps: 16, duration: 160 ns}
target: {gate: H, order: 0, fidelity: 0.99986, worst_infidelity: 2e-4, field_at_end: 0.008}
training: {restarts: 16, keep: 4, iterations: 60, finetune: 30, tolerance: 1e-8}
