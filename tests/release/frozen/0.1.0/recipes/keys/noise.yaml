# Every spectrum, a state transfer, and unequal steps.
system:
  dims: [2]
  parameters: {beta: 0 MHz, gamma: 0 MHz}
  drift: beta * Z1 + gamma * X1
  controls:
    drive: {x: X1, y: Y1, max: 20 MHz}
  noise:
    - parameter: [beta, gamma]
      spectrum: ou
      std: [0.1 MHz, 0.2 MHz]
      rate: 1e8 1/s
      correlation: [[1, 0.5], [0.5, 1]]
    - {parameter: beta, spectrum: white, amplitude: 10 Hz}
    - {parameter: beta, spectrum: 1/f, amplitude: 10 kHz, band: [1 kHz, 10 MHz]}
    - {parameter: beta, spectrum: table, amplitude: 10 Hz, file: spectrum.csv}
pulse: {durations: [10 ns, 20 ns, 5 ns], shape: phase}
target:
  state: {from: "0", to: "+"}
  order: null
training: {optimizer: lbfgs}
