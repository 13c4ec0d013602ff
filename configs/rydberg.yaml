# A CZ gate on two atoms in Rydberg blockade, in about the shortest time there is.
name: rydberg
system:
  dims: [3, 3]                 # the levels 0, 1 and r
  operators:
    R: proj(1,2,1) * (I - proj(2,2)) + proj(2,2,1) * (I - proj(1,2))
  controls:
    laser: {x: (R + dag(R)) / 2, y: i * (R - dag(R)) / 2, max: 1e7 rad/s}
pulse: {steps: 100, duration: 762 ns}
target: {gate: CZ, up_to: Z, fidelity: 0.999999999}
