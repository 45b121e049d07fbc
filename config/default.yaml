# riap_control parameters, format 1
/**:
  ros__parameters:
    node:
      # Configure and activate without a lifecycle manager.
      autostart: true
      # Start in shadow mode: no command until the `riap/engage` service is called.
      shadow: false
      # Age at which Θ̂ is dropped for the prior. [s]
      theta_timeout: 2.0
      # Time without a lane message after which the car stops. With 0, a lane holds until the car
      # reaches its end. [s]
      lane_timeout: 0.0
      # Longest that `mpc_node` goes on steering a braking car when it is told to exit. [s]
      shutdown_time: 2.0
      # Frame of what `sim_node` and `lane_node` publish.
      frame: "map"
    odometry:
      # The point whose pose and twist it gives, forward and left of the centre of gravity. The rear
      # axle is [-vehicle.rear_axle, 0]. [m]
      position: [0.0, 0.0]
      # False ignores `twist.linear.y`, which many vehicles leave at 0.
      lateral_velocity: true
    drive:
      # Message type.
      type: "AckermannDriveStamped"
      # Side to which a positive command steers.
      steering_positive: "left"
      # Road-wheel angle that the vehicle gives per radian commanded.
      steering_gain: 1.0
      # `size` is never negative, as `AckermannDrive` defines it; `signed` is negative when braking.
      acceleration: "size"
      # What a twist's `angular.z` holds: speed × tan(angle) / wheelbase, or the angle itself.
      twist_steering: "yaw_rate"
      # Steering joints in `joint_states`, separated by commas. If any are named, they give the
      # wheel angle, and the `steering` topic is not read.
      steering_joints: ""
    sim_node:
      # Whose topics, message types and signs to imitate.
      convention: "riap"
      # Sensor samples per control period, where the convention fixes no rate.
      samples: 2
      # Road-wheel angle that the simulated car gives per radian commanded.
      steering_gain: 1.0
      # Most simulated seconds per real second while it publishes `/clock`.
      real_time_factor: 1.0
    vehicle:
      # Mass, as loaded. [kg]
      mass: 1500.0
      # Inertia about the vertical axis. [kg m²]
      yaw_inertia: 2500.0
      # Width over the wheels. [m]
      width: 1.8
      # Centre of gravity to the front axle. [m]
      front_axle: 1.2
      # Centre of gravity to the rear axle. [m]
      rear_axle: 1.5
    tyres:
      # Prior on the front axle's cornering stiffness. [N/rad]
      front_stiffness: [65000.0, 135000.0]
      # Prior on the rear axle's cornering stiffness. [N/rad]
      rear_stiffness: [71500.0, 148500.0]
      # Lateral acceleration above which the tyres count as saturated. [m/s²]
      linear_limit: 4.0
    steering:
      # Largest road-wheel angle. [rad]
      max_angle: 0.6
      # Largest road-wheel rate. [rad/s]
      max_rate: 0.4
      # First-order lag. [s]
      time_constant: 0.12
      # Dead time from a measurement's stamp until the wheels start to answer. [s]
      delay: 0.1
    lane:
      # Width of a lane that comes without edges. [m]
      width: 3.5
      # How far the fitted centre line may pass from the given points, to be smoother. 0 takes 0.4 %
      # of the wheelbase, or more where the points are rounded or noisy. [m]
      tolerance: 0.0
    speed:
      # Speed wherever nothing asks for less. [m/s]
      target: 25.0
      # The governor never asks for more in a bend. [m/s²]
      max_lateral_acceleration: 2.5
      # Lag of the vehicle's own speed loop. [s]
      time_constant: 0.5
      # Largest planned acceleration. [m/s²]
      acceleration: 1.5
      # Planned braking. [m/s²]
      deceleration: 2.0
      # Speed to fall to without a certificate. 0 is twice a crawl: 3 m/s at full size. [m/s]
      uncertified: 0.0
      # Braking after a fault, or when planned braking is too late. [m/s²]
      emergency_deceleration: 4.0
    control:
      # `tight` drives cars; `paper` is the paper's own scheme, for its example.
      method: "tight"
      # Time between commands. [s]
      period: 0.05
      # Length of the tube. [s]
      horizon: 3.0
      # Most cells per axle that Θ̂ is split into. More give a tighter, slower tube.
      cells: 8
      # QP solver.
      solver: "daqp"
      # Time without a usable measurement after which the car is stopped. [s]
      timeout: 0.5
    bounds:
      # Error of x, and of y. [m]
      position: 0.02
      # Error of the yaw angle. [rad]
      heading: 0.003
      # Error of vy. [m/s]
      lateral_velocity: 0.03
      # Error of the yaw rate. [rad/s]
      yaw_rate: 0.003
      # Error of the wheel angle. [rad]
      steering_angle: 0.001
      # Error of ay. [m/s²]
      lateral_acceleration: 0.1
      # Error of the yaw acceleration. [rad/s²]
      yaw_acceleration: 0.05
      # Unmodelled lateral acceleration: wind, bank, tyre curvature. [m/s²]
      lateral_disturbance: 0.3
      # Unmodelled yaw acceleration. [rad/s²]
      yaw_disturbance: 0.1
      # Distance of the true speed from the planned one. [m/s]
      speed: 0.05
      # Error of the angle that the actuator aims for: play, timing jitter. [rad]
      actuator: 0.0
    estimator:
      # False keeps Θ̂ = Θ.
      enabled: true
      # Share by which a stiffness may drift each second, unnoticed. [1/s]
      drift: 0.0001
      # Θ̂ keeps at least this share either side of the likeliest stiffness.
      margin: 0.08
      # Height of the centre of gravity over the wheelbase, for load transfer.
      height_ratio: 0.22
      # Largest steering offset to learn, beyond the calibrated one. [rad]
      max_steering_offset: 0.02
      # Largest steady pull of a banked road to learn; 1% is 0.1. [m/s²]
      max_bank: 1.0
      # Calibrated: true wheel angle minus the reported and commanded one. [rad]
      steering_offset: 0.0
      # Calibrated: reported ay minus the true one. [m/s²]
      lateral_acceleration_bias: 0.0
      # Calibrated: reported yaw rate minus the true one. [rad/s]
      yaw_rate_bias: 0.0
      # The accelerometer, forward and left of the centre of gravity. [m]
      imu_position: [0.0, 0.0]
      # Age of an IMU or acceleration sample at its stamp. [s]
      imu_latency: 0.0
      # Age of a wheel-angle sample at its stamp. [s]
      steering_latency: 0.0
      # Age of an odometry sample at its stamp. [s]
      odometry_latency: 0.0
      # Largest misalignment left between the signals of one measurement. [s]
      timing_error: 0.01
      # Where the estimator node keeps the learnt steering offset. Empty keeps nothing.
      state_file: ""
    paper:
      # `least-squares` is the paper's, with Proposition 1's radius.
      estimator: "least-squares"
      # Poles of the preliminary feedback, all different. [1/s]
      poles: [-0.63, -2.05, -3.85, -11.0]
      # 𝕏: largest lateral error, heading error, vy and yaw rate, about those of the bend. [m, rad,
      # m/s, rad/s]
      state_limits: [1.5, 0.16, 1.8, 0.66]
      # Fastest change of the preliminary feedback, which bounds the error of holding it for a
      # period. [rad/s]
      feedback_rate: 0.82
      # Sharpest bend that is certified. [1/m]
      max_curvature: 0.02
      # Fastest change of curvature along the lane that is certified. [1/m²]
      max_curvature_slope: 0.0017
      # Step of the plan: a whole number of periods. [s]
      step: 0.1
      # τ: time between MPC solutions. [s]
      application_time: 0.5
    sim:
      # Road CSV, or a generated road such as `winding:length=2000`. Empty is the road that ships
      # with the package.
      road: ""
      # `pacejka` is CommonRoad's tyre; `linear` is the controller's own model.
      tyres: "pacejka"
      # True front stiffness, as a multiple of the middle of the prior.
      front_stiffness: 0.85
      # True rear stiffness, as a multiple of the middle of the prior.
      rear_stiffness: 1.1
      # Height of the centre of gravity in wheelbases, for Pacejka tyres' load transfer.
      centre_height: 0.2
      # Most that the engine and the brakes can do. [m/s²]
      max_acceleration: 5.0
      # Time without a command after which the car brakes by itself; 0 never does. [s]
      command_timeout: 0.5
      # Seed of the noise and the gusts.
      seed: 0
      # Sensor noise, as a share of `bounds.*`.
      noise: 1.0
      # Gusts, as a share of `bounds.*_disturbance`.
      gusts: 0.5
      # Noise and gusts sit at their limits, and change sign at random.
      extreme: false
      # The sensors also give the yaw acceleration.
      yaw_acceleration: false
      # Injected faults, each `kind=value@start+duration`, as in `grip=0.6@20 nan@30+0.2`.
      faults: ""
      # Speed at the start. [m/s]
      start_speed: 0.0
      # Lateral error at the start. [m]
      start_offset: 0.0
      # Heading error at the start. [rad]
      start_heading: 0.0
      # Wheel angle at the start. [rad]
      start_steering: 0.0
      # `riap simulate` holds each certified plan this long, to test its whole tube. [s]
      hold: 0.0
