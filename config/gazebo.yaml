/**:
  ros__parameters:
    speed:
      target: 20.0
