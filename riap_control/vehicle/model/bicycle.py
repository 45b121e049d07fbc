"""The bicycle model in lane coordinates, with its actuator, discretised for cells of stiffness.

The state is (lateral error, heading error, vy, yaw rate, wheel angle, the command just issued,
the older commands still inside the delay). The wheel angle and the commands are held as tangents,
in which a tight bend is as linear as a straight. Below the crawl speed slip angles lose their
meaning, and the wheels are taken to roll where they point.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riap_control.arrays import Array
from riap_control.reach.discretise import chord_share, discretise
from riap_control.reach.problem import Models
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.servo import Servo

# States. They are the first outputs too.
LATERAL, HEADING, SIDE_SPEED, YAW_RATE, ANGLE, COMMAND = range(6)
PHYSICAL = 5
# The other outputs.
FRONT_AXLE, REAR_AXLE, RATE, FRONT_SLIP, REAR_SLIP = range(6, 11)
OUTPUTS = 11
# Bounded channels: ω, the tyre forces that a cell leaves open, the kinematics, the actuator,
# and ν through K.
PUSH, TWIST, FRONT_FORCE, REAR_FORCE, DRIFT, TURN, AIM, NOISE = range(8)
GENERATED, CHANNELS = 4, 8
# Known inputs, which add to ė, ψ̇, v̇y, the two slip angles and the next command.
ADD_DRIFT, ADD_TURN, ADD_PUSH, ADD_FRONT_SLIP, ADD_REAR_SLIP, ADD_COMMAND = range(6)
KNOWN = 6
RATES = 7
"""Those of the five states, the step in the wheels' aim, and a servo's acceleration."""

STEEPEST = 1.55
"""The largest angle, in rad, whose tangent is taken."""


class _Drive(NamedTuple):
    """How the commands move the wheels."""

    state: int
    gain: float
    """The aim, times this, adds to the rate of that state."""
    pace: float
    """1/s at which the wheels settle."""
    delay_steps: int
    delay_rest: float


def open_loop(car: Car, speeds: Array, stiffness: Array, upper: Array) -> Models:
    """Models for each speed and each row of `stiffness`, whose next command is `ADD_COMMAND`.

    The force channels are in radians of slip at the stiffness `upper`. The actuator is the
    equivalent one.
    """
    lag = car.config.steering.time_constant
    a, known, channels, output = _continuous(car, speeds, stiffness, upper)
    # The wheels turn fastest at the moment when a new command reaches them.
    left, newer = math.exp(-car.delay_rest / lag), COMMAND + car.delay_steps
    output[..., RATE, ANGLE] = -left / lag
    output[..., RATE, newer] = 1 / lag
    output[..., RATE, newer + (car.delay_rest > 0)] -= (1 - left) / lag
    drive = _Drive(ANGLE, 1 / lag, 1 / lag, car.delay_steps, car.delay_rest)
    return _sampled(car, speeds, (a, known, channels, output), drive, 1 - stiffness / upper)


def servo_loop(car: Car, servo: Servo, speeds: Array, stiffness: Array, upper: Array) -> Models:
    """The same with a second-order servo. It has two more states, which no feedback sees.

    One is its rate over its frequency. The other is constant, and its radius must bound the
    commands' rate.
    """
    a, known, channels, output = _continuous(car, speeds, stiffness, upper)
    a, known, channels = _grown(a, 1, 1), _grown(known, 1, 0), _grown(channels, 1, 0)
    omega, output, newer = servo.frequency, _grown(output, 0, 1), COMMAND + servo.delay_steps
    a[..., ANGLE:, ANGLE:] = [[0.0, omega], [-omega, -2 * servo.damping * omega]]
    channels[..., AIM] = 0.0  # the wheel gap has its errors
    output[..., RATE, newer : newer + 2] = 1 / servo.period, -1 / servo.period
    drive = _Drive(PHYSICAL, omega, 0.0, servo.delay_steps, servo.delay_rest)
    models = _sampled(car, speeds, (a, known, channels, output), drive, 1 - stiffness / upper)
    # Between samples the servo's own states would give far too much, since they move together.
    bend = models.bend[..., ANGLE:] @ (servo.overshoot, servo.period, servo.surge / omega)
    models.bend[..., ANGLE:] = 0.0
    n, transition = car.states + 1, _grown(models.transition, 1, 1)
    transition[..., n, n] = 1.0
    return replace(
        models,
        transition=transition,
        output=_grown(models.output, 0, 1),
        rate=np.insert(models.rate, n, 0.0, axis=-1),
        bend_radius=np.concatenate((models.radius_bend(), bend[..., None]), axis=-1),
        known=_grown(models.known, 1, 0),
        mean=_grown(models.mean, 1, 0),
        slope=_grown(models.slope, 1, 0),
        residual=_grown(models.residual, 1, 0),
    )


def _grown(block: Array, rows: int, columns: int) -> Array:
    *batch, height, width = block.shape
    whole = np.zeros((*batch, height + rows, width + columns))
    whole[..., :height, :width] = block
    return whole


def _sampled(
    car: Car, speeds: Array, system: tuple[Array, Array, Array, Array], drive: _Drive, spread: Array
) -> Models:
    """Discretise `_continuous`, and add the commands. `spread` is what each cell leaves open."""
    a, known, channels, output = system
    batch, p, n, period = a.shape[:2], a.shape[-1], output.shape[-1], car.config.control.period
    # Where the continuous states are among all states, and among the rates.
    moving, rated = [*range(PHYSICAL), n - 1][:p], [*range(PHYSICAL), PHYSICAL + 1][:p]
    seen = output[..., moving]
    seen[..., RATE, :] = 0.0
    # ẋ itself, then ẋ from the outputs, whose radii are far tighter than a box around the states.
    by_output = _rates_by_output(a[..., :PHYSICAL, :PHYSICAL], known[..., :PHYSICAL, :], output)
    both = np.broadcast_to(np.eye(p), a.shape), _grown(by_output, p - PHYSICAL, 0)
    pace = np.zeros((*batch, OUTPUTS))
    settling = -(a[..., SIDE_SPEED, SIDE_SPEED] + a[..., YAW_RATE, YAW_RATE]) / 2
    pace[..., [FRONT_SLIP, REAR_SLIP]], pace[..., ANGLE] = settling[..., None], drive.pace
    step = discretise(a, channels, seen, period, np.concatenate(both, axis=-1), pace)

    # The wheels aim for the older command until `delay_rest`, and for the newer one after it.
    newer = COMMAND + drive.delay_steps
    older = newer + (drive.delay_rest > 0)
    late, bend = step, np.zeros((*batch, OUTPUTS, RATES))
    bend[..., rated] = step.bend[..., :p]
    if drive.delay_rest:
        late = discretise(a, channels[..., :0], seen, period - drive.delay_rest, None, pace)
        # Its response stays at 0 until it arrives, while the whole step's chord has risen this far.
        risen = chord_share(pace, drive.delay_rest, period)
        corner = np.abs(seen @ late.integral)[..., drive.state] * risen
        bend[..., PHYSICAL] = (late.bend[..., drive.state] + corner) * drive.gain

    def placed(block: Array, columns: int) -> Array:
        whole = np.zeros((*batch, n, columns))
        whole[..., moving, : block.shape[-1]] = block
        return whole

    flow = np.zeros((*batch, p, n))
    flow[..., moving] = step.transition
    flow[..., newer] = late.integral[..., drive.state] * drive.gain
    flow[..., older] += (step.integral - late.integral)[..., drive.state] * drive.gain
    transition, line = placed(flow, n), np.arange(COMMAND + 1, car.states)
    transition[..., line, line - 1] = 1.0

    flow = np.zeros((*batch, p, n + KNOWN))
    flow[..., moving], flow[..., n:] = a, known
    flow[..., drive.state, older] = drive.gain
    rate = np.zeros((*batch, RATES, n + KNOWN))
    rate[..., rated, :] = flow
    rate[..., PHYSICAL, newer] = 1.0
    rate[..., PHYSICAL, older] -= 1.0

    bend_radius = _grown(step.bend[..., p:], 0, n)
    if p == PHYSICAL and drive.delay_rest:
        bend_radius[..., OUTPUTS:] = bend[..., ANGLE:] @ np.abs(rate[..., ANGLE:, :n])
    elif p == PHYSICAL:
        bend_radius[..., RATE] = bend[..., ANGLE]

    whole = step.residual.copy()
    whole[..., GENERATED:] += np.maximum(np.abs(step.mean), np.abs(step.slope))[..., GENERATED:]
    residual, inputs = placed(whole, CHANNELS), placed(step.integral @ known, KNOWN)
    residual[..., COMMAND, NOISE] = inputs[..., COMMAND, ADD_COMMAND] = 1.0
    lead = _grown(step.lead, 0, CHANNELS - NOISE)
    coupling = np.zeros((*batch, CHANNELS, OUTPUTS))
    coupling[..., [FRONT_FORCE, REAR_FORCE], [FRONT_SLIP, REAR_SLIP]] = spread
    models = Models(
        transition,
        inputs,
        placed(step.mean[..., :GENERATED], GENERATED),
        placed(step.slope[..., :GENERATED], GENERATED),
        residual,
        output,
        rate,
        bend,
        tracked=COMMAND + 1,
        bend_radius=bend_radius,
        lead=lead,
        coupling=coupling,
    )
    _roll(car, speeds, models, lead)
    return models


def to_tangents(state: list[float], offset: float) -> list[float]:
    """A state with reported angles, in the model's form."""
    angles = [angle + offset for angle in state[ANGLE:]]
    angles = [math.copysign(STEEPEST, a) if abs(a) > STEEPEST else a for a in angles]
    return [*state[:ANGLE], *map(math.tan, angles)]


def to_angles(state: Array, offset: float) -> Array:
    """The inverse of `to_tangents`, for rows of physical states."""
    result = state.copy()
    result[..., ANGLE] = np.arctan(result[..., ANGLE]) - offset
    return result


def closed_loop(models: Models, gains: Array) -> Models:
    """Add `gains @ state`, one row per speed, to the next command."""
    row = gains[:, None, None, :]

    def fed_back(block: Array, weights: Array = row) -> Array:
        result = block.copy()
        result[..., COMMAND : COMMAND + 1, :] += weights @ block
        return result

    return replace(
        models,
        transition=fed_back(models.transition),
        known=fed_back(models.known),
        mean=fed_back(models.mean),
        slope=fed_back(models.slope),
        residual=fed_back(models.residual, np.abs(row)),
    )


def _continuous(
    car: Car, speeds: Array, stiffness: Array, upper: Array
) -> tuple[Array, Array, Array, Array]:
    """A, the known inputs, the channels and the outputs of the five physical states."""
    body = car.config.vehicle
    batch = (len(speeds), len(stiffness))
    v = speeds[:, None]
    rolling = speeds < car.crawl_speed
    per_speed = np.where(rolling, 0.0, 1 / np.maximum(speeds, car.crawl_speed))[:, None]

    output = np.zeros((*batch, OUTPUTS, car.states))
    output[..., : COMMAND + 1, : COMMAND + 1] = np.eye(COMMAND + 1)
    output[..., [FRONT_AXLE, REAR_AXLE], LATERAL] = 1.0
    output[~rolling, :, FRONT_SLIP, ANGLE] = 1.0

    a = np.zeros((*batch, PHYSICAL, PHYSICAL))
    known = np.zeros((*batch, PHYSICAL, KNOWN))
    channels = np.zeros((*batch, PHYSICAL, NOISE))
    for axle, arm in enumerate((body.front_axle, -body.rear_axle)):
        output[..., FRONT_AXLE + axle, HEADING] = arm
        slip = output[..., FRONT_SLIP + axle, :PHYSICAL]
        slip[..., SIDE_SPEED], slip[..., YAW_RATE] = -per_speed, -arm * per_speed
        effect = np.array([0.0, 0.0, 1 / body.mass, arm / body.yaw_inertia, 0.0])
        force = stiffness[:, axle, None] * effect
        a += force[:, :, None] * slip[..., None, :]
        known[~rolling, ..., ADD_FRONT_SLIP + axle] = force
        channels[~rolling, ..., FRONT_FORCE + axle] = upper[:, axle, None] * effect
    a[..., LATERAL, HEADING] = v
    a[..., ANGLE, ANGLE] = -1 / car.config.steering.time_constant
    known[..., LATERAL, ADD_DRIFT] = known[..., HEADING, ADD_TURN] = 1.0
    channels[..., LATERAL, DRIFT] = channels[..., HEADING, TURN] = 1.0
    channels[..., ANGLE, AIM] = 1 / car.config.steering.time_constant

    a[~rolling, :, SIDE_SPEED, YAW_RATE] -= v[~rolling]
    a[~rolling, :, LATERAL, SIDE_SPEED] = a[~rolling, :, HEADING, YAW_RATE] = 1.0
    known[~rolling, :, SIDE_SPEED, ADD_PUSH] = 1.0
    channels[~rolling, :, SIDE_SPEED, PUSH] = channels[~rolling, :, YAW_RATE, TWIST] = 1.0

    a[rolling, :, LATERAL, ANGLE] = v[rolling] * body.rear_axle / body.wheelbase
    a[rolling, :, HEADING, ANGLE] = v[rolling] / body.wheelbase
    return a, known, channels, output


def _rates_by_output(a: Array, known: Array, output: Array) -> Array:
    """(states, outputs): the first four rows of A, with the tyres acting through their slips."""
    tyres = known[..., ADD_FRONT_SLIP : ADD_REAR_SLIP + 1].copy()
    result = np.zeros((*a.shape[:-1], OUTPUTS))
    result[..., :ANGLE, :PHYSICAL] = (a - tyres @ output[..., FRONT_SLIP:, :PHYSICAL])[
        ..., :ANGLE, :
    ]
    result[..., FRONT_SLIP:] = tyres
    return result


def _roll(car: Car, speeds: Array, models: Models, lead: Array) -> None:
    """At a crawl, vy and the yaw rate follow the wheel angle, up to the first two channels."""
    body = car.config.vehicle
    for i in np.flatnonzero(speeds < car.crawl_speed):
        for state, channel, arm in ((SIDE_SPEED, PUSH, body.rear_axle), (YAW_RATE, TWIST, 1.0)):
            per_angle = speeds[i] * arm / body.wheelbase
            models.transition[i, :, state] = per_angle * models.transition[i, :, ANGLE]
            models.residual[i, :, state] = per_angle * models.residual[i, :, ANGLE]
            lead[i, :, state] = per_angle * lead[i, :, ANGLE]
            models.residual[i, :, state, channel] = lead[i, :, state, channel] = 1.0
            for bend in (models.bend, models.radius_bend()):
                bend[i, :, state] = per_angle * bend[i, :, ANGLE]
