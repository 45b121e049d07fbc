# The F1TENTH simulator, f1tenth_gym_ros. It applies over f1tenth.yaml. See docs/simulators.md.
/**:
  ros__parameters:
    odometry:
      lateral_velocity: false     # reported as 0, although the car slips
    speed:
      uncertified: 2.5            # this servo allows no certificate; never do this on a real car
    bounds:
      position: 0.03              # a state is published again for up to 10 ms
      heading: 0.02
      yaw_rate: 0.05
      speed: 0.1                  # it brakes four times as sharply as it speeds up
      actuator: 0.032             # the servo moves at full rate or not at all, in such steps
    sim:                          # for sim_node as its stand-in
      noise: 0.0
      gusts: 0.0
