# An Ackermann steering controller of ros2_control. See docs/simulators.md.
# Give your own car's figures in a second file. The controller's wheelbase must equal
# vehicle.front_axle + vehicle.rear_axle.
/**:
  ros__parameters:
    drive:
      type: TwistStamped
      speed_loop: step
      steering_joints: left_steering_joint, right_steering_joint
    odometry:
      position: [-1.5, 0.0]       # base_link on the rear axle: minus vehicle.rear_axle
    speed:
      delay: 0.05                 # the lag of the wheels' drives, less one control.period
