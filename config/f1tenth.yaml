# The F1TENTH simulator, f1tenth_gym_ros. See docs/f1tenth.md.
/**:
  ros__parameters:
    vehicle:
      mass: 3.74
      yaw_inertia: 0.04712
      width: 0.31
      front_axle: 0.15875
      rear_axle: 0.17145
    tyres:                        # ±30 % around the simulator's 94.3 and 100.9 N/rad
      front_stiffness: [66.0, 122.6]
      rear_stiffness: [70.6, 131.2]
      linear_limit: 6.0
    steering:
      max_angle: 0.4189
      max_rate: 3.2
      time_constant: 0.03
      delay: 0.025
    lane:
      width: 2.2
    speed:
      target: 4.0
      max_lateral_acceleration: 3.0
      time_constant: 0.2
      acceleration: 1.5
      deceleration: 2.0
    control:
      period: 0.02
      horizon: 1.2
    odometry:
      lateral_velocity: false     # reported as 0, although the car slips
    bounds:
      position: 0.04              # a state is published again for up to 10 ms
      heading: 0.02
      yaw_rate: 0.1
      speed: 0.3
      actuator: 0.032             # the servo moves in steps of this size
      lateral_disturbance: 0.3
      yaw_disturbance: 1.0
    sim:                          # for `riap simulate`, and for sim_node as a stand-in
      front_stiffness: 1.0
      rear_stiffness: 1.0
      centre_height: 0.224
      noise: 0.0
      gusts: 0.0
