# A real F1TENTH car with the stock VESC driver. It applies over f1tenth.yaml. See docs/simulators.md.
/**:
  ros__parameters:
    drive:
      speed_loop: step
    steering:
      max_angle: 0.26             # the stock servo limits allow +0.31 to -0.26
    speed:
      delay: 0.04                 # the lag of the motor, less one control.period
