"""The bicycle model in a steady bend. An oversteering car is taken as a neutral one."""

from riap_control.vehicle.model.car import Car


class SteadyState:
    """Each attribute is in metres."""

    def __init__(self, car: Car, speed: float, front: float, rear: float) -> None:
        body = car.config.vehicle
        a, b, squared = body.front_axle, body.rear_axle, speed * speed
        self.length = body.wheelbase + max(car.understeer(front, rear), 0.0) * squared
        """The tangent of the wheel angle, over the curvature."""
        self.sideslip = b - body.mass * a / body.wheelbase * squared / rear
        """vy over the yaw rate."""
        damping = body.mass * (a * a * front + b * b * rear) + body.yaw_inertia * (front + rear)
        self.lag_distance = squared * damping / (front * rear * body.wheelbase * self.length) - b
        """By how much the path of the centre of gravity trails the wheels."""
