# A transfer through a J coupling, while the source spin dephases about as fast.
name: rope
system:
  dims: [2, 2]
  drift: 100 Hz * Sz1 * Sz2
  controls:
    rf: {x: Sx1, y: Sy1, max: 5 kHz}
  relaxation:
    T2: [3.1831 ms, 1000 s]    # 1/(100 pi) s on the first spin
pulse: {steps: 100, duration: 10 ms}
target:
  state: {from: Sz1, to: 2 * Sz1 * Sz2}
  fidelity: 0.408              # INEPT reaches 0.322, and no pulse passes 0.414
