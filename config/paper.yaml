# The paper's own method on the paper's car and lane: riap simulate --config config/paper.yaml
#
# Its assumptions cannot be verified on the authors' Θ = [1, 15]² per tyre, nor with their noise,
# poles and start. docs/paper.md says what differs here, and why.
/**:
  ros__parameters:
    control:
      method: paper
      period: 0.025
      horizon: 3.0
    vehicle:
      mass: 1.0
      yaw_inertia: 3.0833
      front_axle: 2.5
      rear_axle: 2.5
      width: 1.8
    tyres:  # Per axle: ±0.5 % around the authors' (10, 7) per tyre.
      front_stiffness: [19.9, 20.1]
      rear_stiffness: [13.93, 14.07]
    steering:
      max_angle: 0.4
      max_rate: 20.0
      time_constant: 0.02
      delay: 0.05
    lane:
      width: 6.0
    speed:
      target: 8.3
    bounds:
      position: 0.01
      heading: 0.001
      lateral_velocity: 0.01
      yaw_rate: 0.001
      steering_angle: 0.0005
      lateral_acceleration: 0.05
      yaw_acceleration: 0.05
      lateral_disturbance: 0.02
      yaw_disturbance: 0.01
      speed: 0.002
    sim:
      road: sine
      tyres: linear
      front_stiffness: 1.0
      rear_stiffness: 1.0
      yaw_acceleration: true
      start_speed: 8.3
      start_offset: -1.2
      start_heading: -0.01
