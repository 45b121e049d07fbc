# riap_control parameters, format 1
# The Gazebo car: what scripts/gazebo got from `riap calibrate` in Gazebo 11.
/**:
  ros__parameters:
    vehicle:
      mass: 1400.0
      yaw_inertia: 2339.2
      width: 1.78
      front_axle: 1.08
      rear_axle: 1.62
    tyres:
      front_stiffness: [74000.0, 90600.0]
      rear_stiffness: [81500.0, 99700.0]
    steering:
      max_angle: 0.6
      max_rate: 0.8
      time_constant: 0.079
      delay: 0.06
    speed:
      target: 20.0
      time_constant: 0.5
    bounds:
      position: 0.02
      heading: 0.003
      lateral_velocity: 0.02
      yaw_rate: 0.004
      steering_angle: 0.000296
      lateral_acceleration: 0.0637
      yaw_acceleration: 0.05
      lateral_disturbance: 0.3
      yaw_disturbance: 0.1
      speed: 0.1
      actuator: 0.0005
    estimator:
      steering_offset: 1.0e-05
      lateral_acceleration_bias: -0.000225
      yaw_rate_bias: -2.2e-05
