"""Proposals that have been tampered with, one fault at a time."""

import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from held_plan import lane_for, start_of
from proofs import proof

from riap_control import load_config
from riap_control.vehicle.certify import problem
from riap_control.vehicle.certify.conditions import conditions_for, reference_conditions
from riap_control.vehicle.certify.constraint_check import check_constraints
from riap_control.vehicle.certify.model_bank import ModelBank
from riap_control.vehicle.certify.problem import ProblemData
from riap_control.vehicle.certify.proposal import ALONG_TRACK, STEERING_RATE, Effort
from riap_control.vehicle.certify.verify import Certificate, Rejection
from riap_control.vehicle.control.partition import partition
from riap_control.vehicle.fault import Code
from riap_control.vehicle.lane import fit_lane
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.speed_loop import SpeedResponse
from riap_control.vehicle.model.stiffness_set import region_of


def code(verdict):
    return None if isinstance(verdict, Certificate) else verdict.fault.code


def changed(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


def bank_with(found, **changes):
    bank = found.proposal.bank
    given = {"region": bank.region, "speeds": bank.speeds, "gains": bank.gains} | changes
    given.setdefault("cells", partition(given["region"], 8))
    return ModelBank(bank.car, **given)


def test_verify_is_pure():
    found = proof("bend")
    state, proposal = found.state, found.proposal
    given = (
        state.centre, state.radius, state.errors, found.estimate.stiffness, proposal.offsets,
        proposal.progress, proposal.reference, proposal.enclosure, proposal.speed_commands,
    )  # fmt: skip
    before, first = copy.deepcopy(given), found.verdict().plan
    found.verdict(first=0.3)
    assert np.array_equal(found.verdict().plan.check.slack, first.check.slack)
    assert all(map(np.array_equal, given, before))


@pytest.mark.parametrize("name", ["offsets", "progress", "reference", "enclosure"])
def test_an_array_that_is_too_short_or_not_finite(name):
    found = proof("bend")
    array = getattr(found.proposal, name)
    spoilt = [changed(array, i, x) for i in (0, 3, -1) for x in (math.nan, math.inf, -math.inf)]
    for bad in (array[:-1], array[..., :-1], *spoilt):
        assert found.verdict(**{name: bad}) == Rejection((Code.INVALID_PROPOSAL, ""))


def test_other_malformed_proposals():
    found = proof("bend")
    state, proposal = found.state, found.proposal
    verdicts = [
        found.verdict(first=math.nan),
        found.verdict(progress=changed(proposal.progress, 5, proposal.progress[3])),
        found.verdict(enclosure=changed(proposal.enclosure, (2, 9), 0.0)),
        found.verdict(speed_commands=proposal.speed_commands[:-1]),
        found.verdict(effort=proposal.effort._replace(pool=0)),
        found.verdict({"with_vy": False}),
        found.verdict({"speed": math.nan}),
        found.verdict({"centre": changed(state.centre, 1, math.nan)}),
        found.verdict({"radius": changed(state.radius, 1, math.inf)}),
    ]
    assert [code(verdict) for verdict in verdicts] == [Code.INVALID_PROPOSAL] * len(verdicts)


@pytest.mark.parametrize("effort", [Effort(0, 0, 1), Effort(-3, -3, 1), Effort(1, 999, 999)])
def test_too_little_effort_proves_nothing(effort):
    assert code(proof("bend").verdict(effort=effort)) is not None


@pytest.mark.parametrize(
    "command",
    [
        (math.nan, 1.0), (12.0, math.nan), (-0.1, 1.0), (12.0, -1.0), (12.0, 0.0), (500.0, 1.0),
        (math.inf, 1.0), (12.0, 4.1),
    ],
)  # fmt: skip
def test_a_speed_command_out_of_range(command):
    found = proof("bend")
    for step in (0, 30, -1):
        commands = list(found.proposal.speed_commands)
        commands[step] = command
        assert code(found.verdict(speed_commands=commands)) is Code.INVALID_PROPOSAL


def test_speed_commands_that_are_too_fast_for_the_bend():
    """The proposal's progress and reference are made to fit, so only the tube can object."""
    found = proof("bend")
    commands = [(25.0, 4.0)] * found.held.steps
    assert code(found.best_try(speed_commands=commands)) is not None
    speed = found.verdict(speed_commands=commands).plan.data.speed
    assert speed[-1] > 22
    progress = np.append(0.0, 0.05 * (speed[1:] + speed[:-1]).cumsum() / 2)
    reference = found.proposal.reference.copy()
    reference[:, b.YAW_RATE] = speed / 100
    verdict = found.best_try(speed_commands=commands, progress=progress, reference=reference)
    assert code(verdict) in (Code.TUBE_AT_EDGE, Code.TUBE_RATE_LIMIT)
    assert verdict.plan.check.slack[:-1, 1:3].min() < 0


def test_speed_commands_that_are_still_in_flight_are_judged():
    found = proof("late")
    speed = found.verdict({"speed_commands": ((0.0, 4.0),) * 6}).plan.data.speed
    assert speed[:7] == pytest.approx(5.0 - 0.2 * np.arange(7)) and speed[7] > speed[6]


@pytest.mark.parametrize("scene", ["bend", "straight", "late"])
def test_gains_of_the_wrong_sign(scene):
    found = proof(scene)
    gains = found.proposal.bank.gains
    assert code(found.best_try(bank=bank_with(found))) is None
    for wrong in (-gains, gains * changed(np.ones(gains.shape[1]), b.LATERAL, -1), 0 * gains):
        assert code(found.best_try(bank=bank_with(found, gains=wrong))) is not None


def test_gains_that_are_not_finite():
    found = proof("bend")
    gains = changed(found.proposal.bank.gains, (slice(None), b.HEADING), math.nan)
    assert code(found.verdict(bank=bank_with(found, gains=gains))) is not None


@pytest.mark.parametrize(("axle", "end"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_models_that_do_not_cover_the_estimate(axle, end):
    found = proof("straight")
    box = found.estimate.stiffness * [1.1, 0.9]
    box[axle, end] = found.proposal.bank.region[axle, end] * (0.999, 1.001)[end]
    verdict = found.verdict(estimate={"stiffness": box})
    assert code(verdict) is Code.MODELS_PENDING and verdict.plan.tube() is None


def test_models_for_a_band_do_not_cover_a_wider_one():
    found = proof("straight")
    bank = bank_with(found, region=region_of(found.estimate.stiffness, (0.8, 1.1)))
    for ratio in [(0.8, 1.1), (0.79, 1.1), (0.8, 1.11)]:
        verdict = found.verdict(estimate={"stiffness_ratio": ratio}, bank=bank)
        assert (code(verdict) is Code.MODELS_PENDING) == (ratio != (0.8, 1.1))


@pytest.mark.parametrize("ratio", [(0.0, math.inf), (0.8, 1.1)])
def test_a_bank_refuses_cells_with_a_hole(ratio):
    found = proof("straight")
    region = region_of(found.estimate.stiffness, ratio)
    cells = partition(region, 8)
    for i in range(len(cells.centre)):
        fewer = {name: np.delete(getattr(cells, name), i, 0) for name in ("centre", "upper")}
        spoilt = [replace(cells, **fewer)]
        for axle in (0, 1):
            upper = changed(cells.upper, (i, axle), 0.999 * cells.upper[i, axle])
            spoilt.append(replace(cells, upper=upper))
        for bad in spoilt:
            with pytest.raises(ValueError, match="do not cover"):
                bank_with(found, region=region, cells=bad)


def test_a_bank_refuses_speeds_and_gains_that_its_models_would_not_match():
    found = proof("straight")
    bank = found.proposal.bank
    for speeds in (bank.speeds + 2, bank.speeds / 100, changed(bank.speeds, -1, 5.0)):
        with pytest.raises(ValueError, match="must rise"):
            bank_with(found, speeds=speeds)
    for gains in (bank.gains[1:], changed(bank.gains, (9, b.COMMAND), 0.5)):
        with pytest.raises(ValueError, match="gains"):
            bank_with(found, gains=gains)


def test_models_and_remainders_change_to_rolling_wheels_at_the_same_speed():
    found = proof("straight")
    bank = bank_with(found, speeds=np.array([1.0, 3.0]), gains=found.proposal.bank.gains[:2])
    assert [bank.nearest(np.array([v])).item() for v in (1.49, 1.5, 1.9)] == [0, 1, 1]


@pytest.mark.parametrize("row", range(ALONG_TRACK + 1))
def test_an_enclosure_that_the_tube_leaves(row):
    found = proof("bend")
    used = found.verdict().plan.check.used
    for step in (0, 25, 60):
        enclosure = changed(found.proposal.enclosure, (row, step), 0.5 * used[row, step])
        verdict = found.verdict(enclosure=enclosure)
        assert code(verdict) is Code.TUBE_TOO_WIDE and verdict.plan.enclosed_steps == step


@pytest.mark.slow
def test_a_command_that_may_come_early_needs_its_rate_enclosed_a_step_sooner():
    found = proof("servo")
    enclosure = changed(found.proposal.enclosure, (STEERING_RATE, 25), 1e-6)
    plan = found.verdict(enclosure=enclosure).plan
    assert (plan.check.within_enclosure, plan.enclosed_steps) == (25, 24)


def test_a_localiser_that_drifts_brings_the_end_of_the_lane_nearer():
    found = proof("straight")
    plan, body = found.held.plan, found.held.config.vehicle
    reach = plan.data.progress[-1] - found.state.progress + body.front_axle
    last = found.state.lane.length - reach - plan.conditions.along_track[-1]
    plan = found.verdict({"progress": last - 0.1}).plan
    for drift, fits in ((0.0, True), (0.11, False)):
        car = replace(plan.data.car, pose=plan.data.car.pose._replace(drift=drift))
        given = copy.deepcopy(plan.prediction), plan.conditions, found.proposal.enclosure
        assert (check_constraints(replace(plan.data, car=car), *given).on_lane == 61) == fits


def test_an_enclosure_in_which_lane_coordinates_fail():
    found = proof("bend")
    enclosure = changed(found.proposal.enclosure, (b.LATERAL, 60), 49.9)
    enclosure[1:, 60] *= 4
    verdict = found.verdict(enclosure=enclosure)
    assert code(verdict) is Code.TUBE_TOO_WIDE and verdict.plan.enclosed_steps == 60
    assert verdict.plan.check.within_enclosure == 61


def test_a_false_progress_or_reference_is_no_help():
    """On this bend, a plan that claims to stand still would see no turning of the lane."""
    found = proof("bend")
    straight_on = {"first": 0.0, "offsets": np.zeros(61), "reference": 0 * found.proposal.reference}
    assert code(found.best_try(progress=np.zeros(61), **straight_on)) is not None
    moved = found.verdict(progress=found.proposal.progress + 500).plan
    assert moved.data.progress == pytest.approx(found.held.plan.data.progress)


@pytest.mark.parametrize("side", [1, -1])
def test_a_lane_that_is_too_narrow(side):
    found = proof("straight")
    line = np.c_[np.linspace(0, 300, 301), np.zeros(301)]
    edges = [line + (0, s * (1.0 if s == side else 1.75)) for s in (1, -1)]
    lane = fit_lane(line, *edges, config=found.held.config)
    assert code(found.verdict({"lane": lane})) is Code.TUBE_AT_EDGE


def test_a_first_command_past_the_rate_limit_voids_the_tube():
    verdict = proof("crawl").best_try(first=1.05 * 0.4 * 0.12)
    assert code(verdict) is Code.TUBE_RATE_LIMIT and verdict.plan.enclosed_steps == 2
    assert verdict.plan.check.within_enclosure > 2


def test_a_command_past_the_angle_limit():
    found = proof("crawl")
    centre = changed(found.state.centre, slice(b.ANGLE, None), 0.599)
    verdict = found.verdict({"centre": centre}, first=math.tan(0.601))
    assert code(verdict) is Code.TUBE_ANGLE_LIMIT and verdict.plan.check.unsaturated == 0


@pytest.mark.parametrize("side", [1, -1])
def test_an_older_command_that_saturates_the_actuator_voids_the_tube(side):
    found = proof("late")
    assert found.proposal.bank.car.delay_rest
    centre = changed(found.state.centre, -1, side * 1.1 * 0.4 * 0.12)
    verdict = found.best_try({"centre": centre})
    assert code(verdict) is Code.TUBE_RATE_LIMIT
    assert verdict.plan.enclosed_steps == 0 and verdict.plan.tube() is None


@pytest.mark.parametrize("cause", ["wheels", "their error", "its error"])
def test_the_lead_of_an_older_command_counts_from_wherever_the_wheels_may_be(cause):
    found, size = proof("late"), 0.2 * 0.4 * 0.12
    centre, radius = changed(found.state.centre, -1, 4.2 * size), 0 * found.state.radius
    assert found.verdict({"centre": centre, "radius": radius}).plan.check.unsaturated > 0
    centre[b.ANGLE] -= size * (cause == "wheels")
    radius[[b.ANGLE, -1]] = size * (cause == "their error"), size * (cause == "its error")
    assert found.verdict({"centre": centre, "radius": radius}).plan.check.unsaturated == 0


def test_the_check_adds_the_lanes_wiggle_and_holds_the_steering_to_its_limits_for_ever():
    found = proof("bend")
    plan, enclosure = found.held.plan, found.proposal.enclosure
    tube = copy.deepcopy(plan.prediction)
    tube.later[1, b.RATE] = 1.0
    given = replace(plan.conditions, wiggle=np.full(61, 0.1))
    check = check_constraints(plan.data, tube, given, enclosure)
    assert (check.unsaturated, check.within_enclosure) == (60, 0)
    assert (tube.sweep_lower - plan.prediction.sweep_lower)[:, b.HEADING] == pytest.approx(-0.1)
    assert (tube.sweep_upper - plan.prediction.sweep_upper)[:, b.HEADING] == pytest.approx(0.1)


def test_the_standstill_set_follows_the_commands_that_are_in_the_delay_at_the_horizon():
    found = proof("crawl")
    offsets, gains = found.proposal.offsets.copy(), found.held.plan.data.gains
    offsets[58:60] += 0.5 * np.array([1.0, -gains[59, b.COMMAND + 1]])
    tube = found.verdict(offsets=offsets).plan.prediction
    assert tube.centre[59:, b.COMMAND] == pytest.approx([0.5, 0.0], abs=0.01)
    assert tube.upper[-1, b.ANGLE] < 0.05
    assert tube.sweep_upper[-1, b.ANGLE] > 0.5 * (1 - math.exp(-0.05 / 0.12))


def test_the_standstill_set_holds_the_turn_of_a_car_that_stops_with_its_last_command():
    found = proof("crawl")
    offsets = changed(found.proposal.offsets, 59, 0.3)
    tube = found.verdict(offsets=offsets, speed_commands=[(1.2, 1.0)] * 60).plan.prediction
    rolled = 1.2 * (0.5 - 0.1 - 0.12)  # the speed's lag, less the steering's delay and lag
    assert tube.sweep_upper[-1, b.HEADING] > tube.upper[-1, b.HEADING] + rolled * 0.3 / 2.7


def test_the_published_wheel_angle_has_the_gap():
    found = proof("straight")
    plan = found.verdict().plan
    plain = plan.tube(terminal=True)
    data = replace(plan.data, wheel_gap=found.verdict({"wheel_gap": 0.01}).plan.data.wheel_gap)
    wide = replace(plan, data=data).tube(terminal=True)
    gap = 0.01 * np.eye(5)[b.ANGLE]
    assert np.allclose([plain.lower - wide.lower, wide.upper - plain.upper], gap)
    assert np.allclose((wide.terminal - plain.terminal).T, [-gap, gap])


def test_weak_brakes_matter_only_to_a_plan_that_must_stop():
    weak = {"speed_response": SpeedResponse(braking=0.7)}
    crawl, nearly = proof("crawl"), {"speed_response": SpeedResponse(braking=0.8)}
    steady = {"speed_commands": [(1.2, 1.0)] * 60, "progress": 0.06 * np.arange(61)}
    assert code(crawl.best_try(weak, **steady)) is Code.WEAK_BRAKES
    assert code(crawl.best_try(nearly, **steady)) is None
    assert code(proof("straight").verdict(weak)) is None
    for aim, expected in ((0.0, None), (0.3, Code.WEAK_BRAKES)):
        from_rest = {"speed_commands": [(aim, 1.0)] * 60, "progress": np.zeros(61)}
        assert code(crawl.best_try(weak | {"speed": 0.0}, **from_rest)) is expected


def test_the_ends_of_the_lane():
    found = proof("straight")
    plan, body = found.held.plan, found.held.config.vehicle
    reach = plan.data.progress[-1] - found.state.progress + body.front_axle
    last = found.state.lane.length - reach - plan.conditions.along_track[-1]
    places = -body.wheelbase - 0.01, -body.wheelbase + 0.01, last - 0.1, last - 0.001
    codes = [code(found.verdict({"progress": place})) for place in places]
    assert codes == [Code.TUBE_PAST_END, None, None, Code.TUBE_PAST_END]
    assert found.verdict({"progress": last + 0.1}).plan.safe_steps == 59


def test_the_inner_front_wheel_meets_the_end_of_a_bend_first():
    found = proof("crawl")
    config, radius = found.held.config, 10.0
    lane = lane_for(config, 1 / radius)
    enclosure = changed(found.proposal.enclosure, b.HEADING, 1e-6)
    enclosure[b.LATERAL] = 0.5
    inner = radius * math.atan(1.2 / (radius - 0.5 - 0.9))

    def on_lane(place):
        return found.verdict({"lane": lane, "progress": place}, enclosure=enclosure).plan

    plan = on_lane(lane.length - 10)
    reach = plan.data.progress[-1] - plan.start.progress + plan.conditions.along_track[-1]
    assert on_lane(lane.length - reach - inner - 0.1).check.on_lane == 61
    assert on_lane(lane.length - reach - inner + 0.01).check.on_lane < 61


def test_speed_commands_in_flight_must_act_within_the_plan():
    found = proof("straight")
    for count, expected in ((59, False), (60, True)):
        verdict = found.verdict({"speed_commands": ((12.0, 1.0),) * count})
        assert (code(verdict) is Code.INVALID_PROPOSAL) == expected


def test_a_weak_car_is_asked_for_the_same_change_from_its_speed_when_the_command_acts():
    found, weak = proof("late"), {"speed_response": SpeedResponse(rising=0.5)}
    commands, share = [(5.5, 4.0)] * 60, 1 - math.exp(-0.05 / 0.5)
    plan, speeds = found.verdict(weak, speed_commands=commands).plan, [found.state.speed]
    for aim, _ in [
        *found.state.speed_commands,
        *(plan.command(found.later(k)).speed for k in range(54)),
    ]:
        speeds.append(speeds[-1] + 0.5 * share * (aim - speeds[-1]))
    assert speeds == pytest.approx(plan.data.speed)


def test_under_stop_a_plan_that_drives_on_has_no_certificate():
    found = proof("stop")
    samples = len(found.proposal.offsets)
    steady = {"speed_commands": [(8.0, 1.0)] * (samples - 1), "progress": 0.4 * np.arange(samples)}
    effort = found.proposal.effort._replace(terminal=100)
    assert code(found.best_try(effort=effort, **steady)) is Code.NO_STOP


@pytest.mark.parametrize("trouble", ["end", "narrowing", "bend"])
def test_a_stop_needs_the_real_lane_up_to_where_the_car_is_at_rest(trouble):
    """The trouble begins just ahead of where the front wheels are at the plan's last sample."""
    found = proof("stop")
    plan, config = found.held.plan, found.held.config
    last = plan.data.progress[-1] + plan.conditions.along_track[-2] + config.vehicle.front_axle
    rolled = 0.5 * plan.data.speed[-1]  # in the speed loop's lag

    def verdict(place):
        x = np.arange(0, place + 20 * (trouble != "end"), 0.01)
        y = -0.2 * np.maximum(x - place, 0) ** 2 * (trouble == "bend")
        half = np.where((x > place) & (trouble == "narrowing"), 0.95, 1.75)
        lines = [np.c_[x, y + side * half][y > -3] for side in (0, 1, -1)]
        lane = fit_lane(*lines[: 1 + 2 * (trouble == "narrowing")], config=config)
        return found.verdict({"lane": lane})

    assert code(verdict(last + 8)) is None
    assert code(verdict(last + rolled)) is not None


def test_the_standstill_set_of_a_stop_has_the_lane_of_its_roll_out():
    found = proof("stop")
    plan, enclosure = found.held.plan, found.proposal.enclosure
    ahead = plan.data.progress[-1] - start_of(found.held.config)
    data = replace(plan.data, lane=lane_for(found.held.config, 0.0, 0.01, after=ahead))
    for conditions in (conditions_for, reference_conditions):
        given = conditions(data, enclosure)
        assert given.along_track[-1] - given.along_track[-2] > data.speed[-1] * 0.5
        assert given.ending.high > data.lane.curvature_at(
            data.progress[-1] + given.along_track[-1] / 2
        )
        assert given.ending.high > given.ending.low


def test_a_roll_out_that_is_too_short_proves_nothing(monkeypatch):
    found = proof("stop")
    monkeypatch.setattr(problem, "_WINDING", 0.95)
    assert code(found.verdict()) is not None


def test_past_its_end_a_stop_keeps_its_last_steering_and_brakes():
    found = proof("stop")
    centre = changed(found.state.centre, [b.LATERAL, b.COMMAND + 1], (0.3, 0.01))
    for sample in (found.held.plan.data.steps + 1, 10_000):
        command = found.held.plan.command(found.later(sample, centre=centre))
        assert (command.steering, command.speed) == (0.01, (0.0, 4.0))


def test_a_standstill_set_allows_for_any_bank_and_a_cruise_for_the_present_one():
    known = {"bank": 0.1, "bank_error": 0.05}
    assert proof("stop").verdict(estimate=known).plan.data.bank_error[-1] == pytest.approx(1.1)
    assert proof("straight").verdict(estimate=known).plan.data.bank_error[-1] == 0.05


@pytest.mark.parametrize(("lag", "scale"), [(0.05, 0.0), (0.15, 0.0), (0.5, 0.0), (0.15, 0.1)])
def test_load_transfer_allows_for_the_start_of_each_step_of_a_speed_loop(lag, scale):
    found = proof("straight")
    given = {"speed.time_constant": lag, "bounds.speed": 0.0, "estimator.height_ratio": 0.2}
    given["bounds.speed_scale"] = scale
    car, bank = Car.of(load_config(overrides=given)), found.proposal.bank
    bank = ModelBank(car, bank.region, partition(bank.region, 1), bank.speeds, bank.gains)
    aim = 12.0 - 2.5 * lag  # so it begins at 2.5 m/s²
    proposal = replace(found.proposal, bank=bank, speed_commands=[(aim, 4.0)] * 60)
    data = ProblemData.of(found.state, found.estimate, proposal)
    modelled = bank.loads[data.models[0] // len(bank.speeds)]
    moved = 2.5 / (1 - scale) * 0.2 * 2.7 / 9.81 * np.array([1 / 1.5, -1 / 1.2])
    for true in (1 + moved, np.ones(2)):
        assert (abs(true / modelled - 1) <= data.load_error[0] + 1e-12).all()
    assert (data.load_error[0] < 0.8 * abs(moved)).all()


def test_under_reaction_the_tube_must_last_the_reaction_time():
    found = proof("external")
    for step, expected in ((19, Code.TUBE_TOO_WIDE), (20, None)):
        enclosure = changed(found.proposal.enclosure, (b.LATERAL, step), 1e-6)
        assert code(found.verdict(enclosure=enclosure)) is expected


def test_the_first_commands_that_go_out_are_those_that_were_judged():
    found = proof("bend")
    out, (aim, limit) = found.held.output, found.proposal.speed_commands[0]
    assert (out.steering_angle, out.speed) == (math.atan(found.proposal.first), aim)
    assert 0 < out.acceleration <= limit
    plan = found.verdict(estimate={"steering_offset": 0.001}).plan
    assert plan.prediction.centre[0, b.COMMAND] == pytest.approx(found.proposal.first)
    assert plan.command(found.state).steering == pytest.approx(out.steering_angle - 0.001)


def test_later_steering_commands_are_those_of_the_tube():
    found = proof("bend")
    offset, box = 0.001, np.outer(found.estimate.nominal, [1, 1.0001])
    region = region_of(box)
    bank = bank_with(found, region=region, cells=partition(region, 1))
    plan = found.verdict(estimate={"stiffness": box, "steering_offset": offset}, bank=bank).plan
    middle = plan.prediction.centre
    for k in range(2, 61):
        centre = np.r_[middle[k, : b.PHYSICAL], 0.0, middle[[k - 1, k - 2], b.COMMAND]]
        centre[b.ANGLE :] = np.arctan(centre[b.ANGLE :]) - offset
        sent = plan.command(found.later(k, centre=centre)).steering
        assert math.tan(sent + offset) == pytest.approx(middle[k, b.COMMAND], abs=1e-5)


@pytest.mark.parametrize("scene", ["straight", "late"])
def test_later_speed_commands_give_the_speeds_of_the_tube_and_then_keep_the_last(scene):
    found = proof(scene)
    plan, speeds = found.verdict(speed_commands=[(15.0, 0.5)] * 60).plan, [found.state.speed]
    sent = [plan.command(found.later(k)).speed for k in range(61)]
    for aim, limit in [*found.state.speed_commands, *sent]:
        change = (aim - speeds[-1]) * (1 - math.exp(-0.05 / 0.5))
        speeds.append(speeds[-1] + min(max(change, -0.05 * limit), 0.05 * limit))
    assert speeds[60] > speeds[59] + 0.01
    assert speeds[:61] == pytest.approx(plan.data.speed)
    assert speeds[61:] == pytest.approx([speeds[60]] * (1 + len(found.state.speed_commands)))


def test_a_plan_that_ends_at_a_crawl_then_brakes_as_its_terminal_set_assumes():
    found = proof("crawl")
    plan = found.verdict(speed_commands=[(1.2, 1.0)] * 60).plan
    assert [plan.command(found.later(k)).speed for k in (59, 60)] == [(1.2, 1.0), (0.0, 4.0)]


def test_nothing_that_the_proposer_keeps_can_change_a_certificates_commands():
    found = proof("bend")
    gains, offsets = found.proposal.bank.gains.copy(), found.proposal.offsets.copy()
    bank, speeds = bank_with(found, gains=gains), list(found.proposal.speed_commands)
    plan = found.best_try(bank=bank, offsets=offsets, speed_commands=speeds).plan
    before = [plan.command(found.later(k)) for k in (0, 5)]
    gains *= -1
    offsets += 1
    speeds[:] = [(0.0, 1.0)] * len(speeds)
    for array in (bank.gains, plan.data.gains, plan.data.centre, plan.conditions.schedule.known):
        with pytest.raises(ValueError, match="read-only"):
            array *= -1
    assert [plan.command(found.later(k)) for k in (0, 5)] == before
