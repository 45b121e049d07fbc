# CARLA through ros-bridge and carla_ackermann_control. See docs/simulators.md.
# The car's figures are a start for a large saloon: replace them with `riap calibrate`.
/**:
  ros__parameters:
    drive:
      type: AckermannDrive
      speed_loop: carla_bridge
      acceleration: signed
      steering_gain: 1.0          # measure it: CARLA reduces steering with speed
    estimator:
      imu_position: [2.0, 0.0]    # as in the bridge's objects.json
    vehicle:
      mass: 1850.0
      yaw_inertia: 3600.0
      width: 1.9
      front_axle: 1.45
      rear_axle: 1.45
    tyres:
      front_stiffness: [70000.0, 160000.0]
      rear_stiffness: [80000.0, 180000.0]
    steering:
      delay: 0.1                  # a tick of the bridge, and one of carla_ackermann_control
    speed:
      target: 14.0
      acceleration: 1.2
      max_jerk: 1.0
      delay: 0.25                 # what is left of the pedal's lag
    bounds:
      speed: 0.12
      lateral_acceleration: 0.3   # the IMU is far from the centre of gravity
    sim:                          # for sim_node as its stand-in
      speed_noise: 0.002          # CARLA reports the true speed
