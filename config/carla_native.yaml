# CARLA's own ROS 2 interface. See docs/simulators.md.
# The car's figures are a start for a large saloon: replace them with `riap calibrate`.
/**:
  ros__parameters:
    drive:
      type: AckermannDriveStamped
      speed_loop: carla_native
      steering_positive: right
      steering_gain: 1.0          # measure it: 0.2 to 0.33 has been reported for CARLA 0.10
    estimator:
      imu_position: [0.0, 0.0]    # where you attach the IMU
      imu_orientation: [3.141593, 0.0, 0.0]   # it is left-handed: y and the yaw rate are to the right
    vehicle:
      mass: 1850.0
      yaw_inertia: 3600.0
      width: 1.9
      front_axle: 1.45
      rear_axle: 1.45
    tyres:
      front_stiffness: [70000.0, 160000.0]
      rear_stiffness: [80000.0, 180000.0]
    speed:
      target: 14.0
      acceleration: 1.2
      max_jerk: 1.0
      delay: 0.25                 # what is left of the pedal's lag
      time_constant: 1.1          # these two keep a planned stop within what its speed PID
      deceleration: 1.5           # brakes at low speed
    bounds:
      speed: 0.12
    sim:                          # for sim_node as its stand-in
      speed_noise: 0.002          # CARLA reports the true speed
