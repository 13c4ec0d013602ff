# Every hardware model.
system:
  dims: [2, 2]
  controls:
    left: {x: X1, y: Y1, max: 20 MHz}
    right: {x: X2, y: Y2, max: 1 V}
  hardware:
    - controls: [right]
      resonator:
        source_resistance: 50 ohm
        resistance: 0.01 ohm
        matching_capacitance: 11 fF
        tuning_capacitance: 1.479 pF
        inductance: 170 pH
        carrier: 10 GHz
        coupling: 40 MHz/A
        nonlinearity: 1e-4 1/A^2
    - bandwidth: {width: 80 MHz, transient: 2 MHz}
    - response: {impulse: impulse.csv, gain: 0.9}
    - response: {frequency: frequency.csv}
    - compression: {saturation: 60 MHz, sharpness: 2, phase: 3 deg}
    - crosstalk: [[1, 0.02], [0.02, 1]]
pulse: {steps: 4, duration: 80 ns, shape: smooth, bandwidth: 20 MHz}
target: {gate: SWAP, field_at_end: 0.02}
training: {optimizer: adam, learning_rate: 0.01, device: auto}
