# A 1:10 F1TENTH car with a proportional servo and a good localiser. See docs/simulators.md.
# Mass, geometry, tyres and steering limits are those of f1tenth_gym. The lags and the bounds are
# assumptions: measure yours with `riap calibrate`.
/**:
  ros__parameters:
    vehicle:
      mass: 3.74
      yaw_inertia: 0.04712
      width: 0.31
      front_axle: 0.15875
      rear_axle: 0.17145
    tyres:                        # ±25 % around 94.3 and 100.9 N/rad
      front_stiffness: [70.7, 117.9]
      rear_stiffness: [75.7, 126.1]
    steering:
      max_angle: 0.4189
      max_rate: 3.2
      time_constant: 0.05
      delay: 0.02
    lane:
      width: 2.2
    speed:
      target: 3.0
      time_constant: 0.2
    control:
      period: 0.02
      horizon: 1.2
    bounds:
      position: 0.01
      heading: 0.005
      lateral_velocity: 0.02
      yaw_rate: 0.02
      speed: 0.02
      yaw_acceleration: 0.5
      lateral_disturbance: 0.2
      yaw_disturbance: 0.5
    sim:
      front_stiffness: 1.0
      rear_stiffness: 1.0
      centre_height: 0.224
