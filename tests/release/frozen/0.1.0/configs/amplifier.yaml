# A spin amplifier: a network's dipolar coupling acts only when a control qubit is in state 1.
name: amplifier
system:
  dims: [2, 2, 2]              # the control qubit and two spins
  network: {sites: [2, 3], size: 6}
  parameters:                  # indexed below, so each spin or pair draws its own value
    w: {range: [441 kHz, 459 kHz]}
    d: {range: [-22.5 kHz, 22.5 kHz]}
  drift: Z1 * sum(w[i] * Z[i]) + sum(d[i,j] * dipolar(i, j))
  controls:
    drive:
      x: sum(X[i])
      y: sum(Y[i])
      max: 20 MHz
  relaxation: {depolarizing: 100 ms}
pulse: {steps: 65, duration: 650 ns}
target:
  gate: I
  effective:
    d:
      operator: proj(1, 1) * dipolar(i, j)
      scale: 0.34
  order: 1
  fidelity: 0.99975
training: {restarts: 12, keep: 3}
evaluation:
  time: 20 us
  states: ["0l...", "1l..."]   # the control in 0 or 1, and every spin along -y
