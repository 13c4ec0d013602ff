# A search by ppo for finite pulses that remove a detuning and an amplitude error.
system:
  dims: [2]
  parameters:
    delta: {range: [-5 kHz, 5 kHz]}
    eps: {range: [-0.02, 0.02]}
  drift: delta * Sz1
  controls:
    rf: {x: (1 + eps) * Sx1, y: (1 + eps) * Sy1, max: 125 kHz}
pulse: {steps: 32, duration: 32 us}
target: {gate: I, order: 1, fidelity: 0.99}
search: {method: ppo, slots: 8, environments: 8, evaluations: 96}
