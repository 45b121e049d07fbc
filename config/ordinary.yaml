# A saloon with a 20 cm localiser, a second-order servo with backlash, and a slow speed loop.
# The controller is told the truth. The `sim` section is the car itself: change a value in only one
# of the two places, and the car is better or worse than declared. See docs/first-drive.md.
/**:
  ros__parameters:
    vehicle:
      mass: 1600.0
      yaw_inertia: 2700.0
    tyres:                        # ±15 %; the front's includes the steering's compliance
      front_stiffness: [85000.0, 115000.0]
      rear_stiffness: [102000.0, 138000.0]
    steering:
      delay: 0.2
      natural_frequency: 18.0
      damping: 0.7
      max_rate: 0.4
    speed:
      delay: 0.3
      time_constant: 0.5
    odometry:
      lateral_velocity: false
    estimator:
      height_ratio: 0.2
    bounds:
      position: 0.005
      heading: 0.001
      position_drift: 0.2
      position_drift_rate: 0.05
      position_jump: 0.1
      heading_drift: 0.006
      heading_drift_rate: 0.002
      speed: 0.5
      speed_scale: 0.01
      delay: 0.01
      backlash: 0.00175
    sim:
      front_stiffness: 0.95
      rear_stiffness: 1.05
      centre_height: 0.2
      position_drift: 0.2
      position_drift_rate: 0.05
      position_jump: 0.1
      heading_drift: 0.006
      heading_drift_rate: 0.002
      lateral_velocity: false
      speed_scale: 0.01
      speed_noise: 0.0125         # as on the default car; `bounds.speed` is wide for the hills
      steering_delay: 0.2
      delay_jitter: 0.01
      steering_frequency: 18.0
      steering_damping: 0.7
      steering_rate: 0.4
      backlash: 0.00175
      compliance: 1.2e-6          # 1.2 mrad per kN
      speed_delay: 0.3
      speed_time_constant: 0.5
      hills: 0.04
      hill_learning: 2.0
