# Four photons in a cavity, from the vacuum, with the help of a dispersively coupled qubit.
name: cavity
system:
  dims: [2, 12]                # a first guess: training and scoring add levels
  drift: -2.194 MHz * n1 * n2 - 1.85 kHz * n2 * (n2 - 1)
  controls:
    qubit: {x: Sx1, y: Sy1, max: 10 MHz}
    cavity: {x: a2 + adag2, y: i * (adag2 - a2), max: 3 MHz}
pulse: {steps: 50, duration: 1 us}
target:
  state: {from: "00", to: "04"}
  fidelity: 0.9998
