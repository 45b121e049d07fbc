# In place of Autoware's trajectory follower. See docs/simulators.md.
# The geometry and the lags are those of Autoware's sample vehicle, and the rest is a guess at such
# a car: replace them with `riap calibrate`.
/**:
  ros__parameters:
    node:
      lane_timeout: 1.0
    drive:
      speed_loop: acceleration
      acceleration: signed
    odometry:
      position: [-1.45, 0.0]      # base_link on the rear axle: minus vehicle.rear_axle
      lateral_velocity: false
    estimator:
      imu_position: [-1.45, 0.0]  # where yours is
    vehicle:
      mass: 1850.0
      yaw_inertia: 3600.0
      width: 1.9
      front_axle: 1.34
      rear_axle: 1.45
    tyres:
      front_stiffness: [80000.0, 160000.0]
      rear_stiffness: [90000.0, 180000.0]
    steering:
      delay: 0.24
      time_constant: 0.27
    lane:
      width: 3.5                  # the corridor around the trajectory that a certificate is for
    speed:
      target: 14.0
      acceleration: 1.0
      max_jerk: 1.0
      delay: 0.2                  # dead time and lag from the command to the acceleration
    control:
      period: 0.04                # two samples of the localiser; 0.05 for one at 40 Hz
