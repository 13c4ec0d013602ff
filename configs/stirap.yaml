# From level 0 to level 2, through a level that decays into a sink.
name: stirap
system:
  dims: [4]                    # level 3 is the sink
  drift: -0.5 rad/s * (proj(1,0) + proj(1,2))
  controls:
    pump:
      x: -(proj(1,0,1) + proj(1,1,0)) / 2
      y: -i * (proj(1,0,1) - proj(1,1,0)) / 2
      max: 5 rad/s
    stokes:
      x: -(proj(1,1,2) + proj(1,2,1)) / 2
      y: -i * (proj(1,1,2) - proj(1,2,1)) / 2
      max: 5 rad/s
  relaxation:
    lindblad:
      - {operator: "proj(1,3,1)", rate: 1 1/s}
pulse: {steps: 100, duration: 5 s}
target:
  state: {from: "0", to: "2"}
  fidelity: 0.939
