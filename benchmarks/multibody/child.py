"""One Project Chrono vehicle on level ground, behind a pipe. It runs in pychrono's own Python.

It first writes what a user would measure on the standing vehicle. Then, for each line
`[steering, throttle, braking, seconds]`, it drives on and writes the state. All are JSON lines.
"""

import json
import math
import os
import sys

import pychrono as chrono
import pychrono.vehicle as veh

STEP = 1e-3  # s; the tyres are unstable at longer steps
FRICTION = 0.9  # a dry road
DROP = 0.6  # m above the ground, from which each of the three settles on its wheels
SETTLE = 3.0  # s for the suspension to come to rest
RACK_PROBE = 0.1  # of full lock, at which the steering ratio is measured
GRAVITY = 9.81  # m/s², as in Chrono
SIDES = (veh.LEFT, veh.RIGHT)


class Vehicle:
    def __init__(self, name):
        veh.SetDataPath(os.path.join(sys.prefix, "share", "chrono", "data", "vehicle", ""))
        self._model = model = getattr(veh, name)()
        model.SetInitPosition(chrono.ChCoordsysD(chrono.ChVectorD(0, 0, DROP), chrono.QUNIT))
        model.SetTireType(veh.TireModelType_TMEASY)
        model.SetTireStepSize(STEP)
        model.Initialize()
        model.GetSystem().SetNumThreads(1)
        self._vehicle, self._body = model.GetVehicle(), model.GetChassisBody()
        self._ground, self._inputs = veh.FlatTerrain(0.0, FRICTION), veh.Inputs()

    def advance(self, steering, throttle, braking, seconds):
        inputs = self._inputs
        inputs.m_throttle, inputs.m_braking = throttle, braking
        steps = round(seconds / STEP)
        turn = (steering - inputs.m_steering) / steps
        for _ in range(steps):
            inputs.m_steering += turn
            self._model.Synchronize(self._vehicle.GetChTime(), inputs, self._ground)
            self._model.Advance(STEP)

    def survey(self):
        """Weigh the vehicle, and measure its size and the steering ratio."""
        self.advance(0, 0, 1, SETTLE)
        angles = []
        for rack in (RACK_PROBE, -RACK_PROBE, 0):
            for _ in ("turn", "rest"):
                self.advance(rack, 0, 1, 0.3)
            angles.append(self._wheel_angle())
        vehicle, frame = self._vehicle, self._body.GetFrame_REF_to_abs()
        self._centre = centre = frame.TransformPointParentToLocal(vehicle.GetVehicleCOMPos())
        front, rear = (
            frame.TransformPointParentToLocal(vehicle.GetSpindlePos(axle, veh.LEFT))
            for axle in (0, 1)
        )
        return {
            "mass": sum(self._load(axle) for axle in (0, 1)) / GRAVITY,
            "front_axle": front.x - centre.x,
            "rear_axle": centre.x - rear.x,
            "width": 2 * max(front.y, rear.y) + vehicle.GetTire(0, veh.LEFT).GetWidth(),
            "height": vehicle.GetVehicleCOMPos().z,
            "lock": (angles[0] - angles[1]) / (2 * RACK_PROBE),
        }

    def state(self):
        """The motion of the point of the body at which the centre of gravity rested."""
        place = self._vehicle.GetVehiclePointLocation(self._centre)
        velocity = self._vehicle.GetVehiclePointVelocity(self._centre)
        ahead, left = self._body.GetRot().GetXaxis(), self._body.GetRot().GetYaxis()
        return {
            "position": [place.x, place.y],
            "velocity": [velocity.x, velocity.y, velocity.z],
            "left": [left.x, left.y, left.z],
            "yaw": math.atan2(ahead.y, ahead.x),
            "yaw_rate": self._body.GetWvel_par().z,
            "wheel_angle": self._wheel_angle(),
        }

    def _load(self, axle):
        wheels = self._vehicle.GetAxle(axle).GetWheels()
        return sum(wheel.GetTire().ReportTireForce(self._ground).force.z for wheel in wheels)

    def _wheel_angle(self):
        """The mean of the two front wheels, against the body."""
        turn = self._body.GetRot()
        hubs = (turn.RotateBack(self._vehicle.GetSpindleRot(0, side).GetYaxis()) for side in SIDES)
        return sum(math.atan(-hub.x / hub.y) for hub in hubs) / 2


def main():
    # Chrono prints to standard output, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    vehicle = Vehicle(sys.argv[1])
    print(json.dumps(vehicle.survey()), file=answers)
    for line in sys.stdin:
        vehicle.advance(*json.loads(line))
        print(json.dumps(vehicle.state()), file=answers)


if __name__ == "__main__":
    main()
