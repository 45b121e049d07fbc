"""The kernel's rows of a design against NumPy's, for random cars, delays, speeds and gains."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riap_control import load_config
from riap_control.reach import predictor as tight
from riap_control.reach import table
from riap_control.vehicle.certify import closed_loop as rows
from riap_control.vehicle.control import previews as looks
from riap_control.vehicle.control import ultimate_bound as steady
from riap_control.vehicle.control.design import prior_design
from riap_control.vehicle.control.partition import partition
from riap_control.vehicle.model import bicycle as b
from riap_control.vehicle.model.car import Car
from riap_control.vehicle.model.stiffness_set import region_of

pytestmark = [
    pytest.mark.skipif(not tight.COMPILED, reason="the C kernel is not built"),
    pytest.mark.filterwarnings("ignore:.*implausible"),
]
DELAYS = [0.0, 0.03, 0.05, 0.1, 0.13, 0.3]


def random_loop(seed, delay):
    rng = np.random.default_rng(seed)
    typical = {
        "vehicle.mass": 1500, "vehicle.yaw_inertia": 2500, "vehicle.front_axle": 1.2,
        "vehicle.rear_axle": 1.5, "steering.time_constant": 0.1,
    }  # fmt: skip
    values = {name: value * rng.uniform(0.6, 1.6) for name, value in typical.items()}
    car = Car.of(load_config(overrides=values | {"steering.delay": delay}))
    box = rng.uniform(5e4, 1.5e5, (2, 1)) * (1, 1 + rng.random())
    speed = rng.choice([0.0, rng.uniform(0, 3), rng.uniform(3, 8), rng.uniform(8, 40)])
    return car, partition(region_of(box), int(rng.integers(1, 9))), speed, rng


def unpacked(packed):
    """{(line, column): the value in each cell}."""
    cells, n, q, g, c, o, r = packed.sizes[:7]
    lines = 4 * n + 2 * g + 2 * c + r + 3 * o
    pattern, values = packed.rows[0]
    start, columns = np.split(np.frombuffer(pattern, np.int32), [lines + 1])
    values = np.frombuffer(values, np.float32).reshape(-1, len(columns), packed.bits // 32)
    places = zip(np.repeat(np.arange(lines), np.diff(start)), columns, strict=True)
    return {place: values[:, e].ravel()[:cells] for e, place in enumerate(places)}


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.sampled_from(DELAYS), st.sampled_from([128, 256, 512]))
def test_every_entry_of_a_table_and_of_a_preview_is_numpys(seed, delay, bits):
    car, cells, speed, rng = random_loop(seed, delay)
    gains, n = rng.normal(size=car.states), car.states
    entries, previews = [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "VECTOR_BITS", min(bits, table.VECTOR_BITS))
        patch.setattr(rows, "COMPACT_FROM", np.inf)  # test_predictor.py holds that form to the tube
        for compiled in (True, False):
            maker, packed = looks.Previews(car, cells, compiled), table.Table(1, single=True)
            rows.ClosedLoop(car, cells.centre, cells.upper, compiled).tabulate(
                packed, 0, speed, gains
            )
            entries.append((packed.sizes, unpacked(packed)))
            count = 1 + len(cells.corners)
            shapes = (count, n, n), (count, n, b.KNOWN), (b.OUTPUTS, n)
            previews.append([np.full(shape, np.nan) for shape in shapes])
            maker.preview(speed, gains, *previews[-1])
    (sizes, fast), (plain_sizes, plain) = entries
    assert sizes == plain_sizes
    places, zeros = sorted({*fast, *plain}), np.zeros(sizes[0])
    both = ([found.get(place, zeros) for place in places] for found in (fast, plain))
    np.testing.assert_allclose(*both, rtol=1e-6, atol=1e-11)
    for one, other in zip(*previews, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.13])
@pytest.mark.parametrize("boldness", [1.0, 0.7, -1.0])
@pytest.mark.slow
def test_the_steady_tube_and_the_settling_are_numpys(delay, boldness, monkeypatch):
    design = prior_design(load_config(overrides={"steering.delay": delay}))
    # NumPy follows an impulse for a power of two of steps.
    for module in (looks, steady):
        monkeypatch.setattr(module, "response_steps", lambda *_: 128)
    makers = [looks.Previews(design.car, design.cells, compiled) for compiled in (True, False)]
    loop = design.loops[True]
    for row in (12, 60, 110, design.lattice.index(25.0)):
        speed, gains = design.speeds[row], boldness * loop.bank.gains[row]
        np.testing.assert_allclose(*(maker.steady(speed, gains, 2.0) for maker in makers), 1e-6)
        arrays = loop.preview_transition[row], loop.preview_known[row], design.outputs[row]
        fast, plain = (maker.preview(speed, gains, *map(np.copy, arrays)) for maker in makers)
        assert fast == plain
