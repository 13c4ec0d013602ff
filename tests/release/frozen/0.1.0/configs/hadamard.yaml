# A Hadamard gate that is robust to amplitude and detuning errors.
name: hadamard
seed: 0
system:
  dims: [2]                    # one entry per site; 3 or more for a qudit
  parameters:                  # range: the design box; std: a normal law for scoring
    eps:   {nominal: 0, range: [-0.05, 0.05], std: 0.01}
    delta: {nominal: 0 MHz, range: [-2.5 MHz, 2.5 MHz], std: 0.5 MHz}
  drift: delta * Z1
  controls:                    # H += x(t) * x + y(t) * y, with x^2 + y^2 <= max^2
    drive: {x: (1 + eps) * X1, y: (1 + eps) * Y1, max: 20 MHz}
  relaxation: {depolarizing: 1 ms}
pulse: {steps: 35, duration: 350 ns}
target:
  gate: H
  order: 1                     # cancel Magnus orders 0 and 1 in every parameter with a range
  fidelity: 0.999              # the goal that decides the exit status
