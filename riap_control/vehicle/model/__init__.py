"""Trusted: the car, its actuator, the stiffness set and the error bounds."""
