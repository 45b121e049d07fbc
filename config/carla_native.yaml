# CARLA's own ROS 2 interface. See docs/carla.md.
# The car's figures are a start for a large saloon: replace them with `riap calibrate`.
/**:
  ros__parameters:
    drive:
      type: AckermannDriveStamped
      steering_positive: right
      steering_gain: 1.0          # measure it: 0.2 to 0.33 has been reported for CARLA 0.10
    estimator:
      imu_position: [0.0, 0.0]    # where you attach the IMU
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
