"""What the tests of riap_control.linear compare against. None of it uses that package's maths."""

import itertools
import json

import numpy as np
import yaml
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from places import ROOT
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from riap_control.cli.main import main

EXAMPLES = ROOT / "examples"


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def example(name, **changes):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text()) | changes


def riap(capsys, tmp_path, command, document, *options):
    """The exit status, the strictly parsed JSON and standard error of a command on `document`."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    path = tmp_path / "system.yaml"
    plain = json.loads(json.dumps(document, default=np.ndarray.tolist))
    path.write_text(yaml.safe_dump(plain))
    status = main([command, str(path), "--json", *map(str, options)])
    out, err = capsys.readouterr()
    return status, json.loads(out, parse_constant=refuse), err


def lopsided(random, count, size):
    return np.sort(random.uniform(-size, size, (count, 2)), axis=1)


@st.composite
def systems(draw, real_poles=False):
    """1 to 6 states and 1 to 3 parameters, with lopsided bounds that change between samples."""
    p, d = draw(st.integers(1, 6)), draw(st.integers(1, 3))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    phi = random.normal(size=(d, p, p)) * (random.random((d, p, p)) < 0.5) / p
    theta = random.uniform(0.5, 2, (d, 1)) * (
        1 + np.array([-1, 1]) * random.uniform(0, 0.35, (d, 1))
    )
    middle = random.normal(size=(p, p)) - np.eye(p)
    if real_poles:
        basis = np.eye(p) + 0.4 * random.normal(size=(p, p))
        middle = basis @ np.diag(random.uniform(-6, 0.5, p)) @ np.linalg.inv(basis)
    b, feedback = random.normal(size=(p, 1)), random.normal(size=(1, p)) * draw(st.booleans())
    return {
        "A": middle - b @ feedback - np.tensordot(theta.mean(axis=1), phi, axes=1),
        "phi": phi,
        "B": b,
        "D": random.normal(size=(p, 2)),
        "feedback": feedback,
        "theta": theta,
        "omega": [{"from": t, "bounds": lopsided(random, 2, 0.3)} for t in (0, 0.33, 0.6)],
        "noise": [{"from": t, "bounds": lopsided(random, 2 * p, 0.02)} for t in (0, 0.47)],
        "x0": random.normal(size=(p, 1)) + lopsided(random, p, 0.1),
        "horizon": 1.0,
        "step": draw(st.sampled_from([0.05, 0.1, 0.25])),
    }


def bounds_at(document, key, time, rows):
    value = document.get(key, np.zeros((rows, 2)))
    if len(value) and isinstance(value[0], dict):
        value = [piece["bounds"] for piece in value if piece["from"] <= time][-1]
    return np.array(value, dtype=float)


def corner(random, box):
    box = np.array(box, dtype=float)
    return np.where(random.random(len(box)) < 0.5, box[:, 0], box[:, 1])


def matrix(document, theta):
    a = np.array(document["A"], dtype=float) + np.tensordot(theta, document["phi"], axes=1)
    return a + np.dot(document["B"], document["feedback"]) if "feedback" in document else a


def trajectory(document, random, times, method="DOP853"):
    """x at `times` under `input`, from a corner of x0, with ω and ν jumping between corners."""
    theta = np.array(document["theta"], dtype=float)
    a = matrix(
        document, corner(random, theta) if random.random() < 0.7 else random.uniform(*theta.T)
    )
    p, d = np.shape(document["D"])
    through = np.dot(document["B"], document["feedback"]) if "feedback" in document else 0 * a
    jumps = [0.33, 0.47, 0.6, *random.uniform(0, times[-1], random.integers(4))]
    x, path, signs = corner(random, document["x0"]), {}, random.integers(2**32)
    for start, end in itertools.pairwise(np.union1d(times, [t for t in jumps if t < times[-1]])):
        path[start] = x
        signs += start in jumps[3:]
        held, middle = np.random.default_rng(signs), (start + end) / 2
        push = np.dot(document["D"], corner(held, bounds_at(document, "omega", middle, d)))
        push += through @ corner(held, bounds_at(document, "noise", middle, 2 * p)[:p])
        if "input" in document:
            v = [piece["value"] for piece in document["input"] if piece["from"] <= middle][-1]
            push += np.dot(document["B"], v)
        solution = solve_ivp(
            lambda _, x, push=push: a @ x + push, (start, end), x, method, rtol=1e-10, atol=1e-12
        )
        x = path[end] = solution.y[:, -1]
    return np.array([path[time] for time in times])


def true_reach(document, count, grid):
    """The reachable box for constant bounds, by brute force over a grid of θ and fine steps."""
    fine = 20
    step, x0, omega = document["step"] / fine, np.array(document["x0"]), np.array(document["omega"])
    thetas = itertools.product(*(np.linspace(*row, grid) for row in document["theta"]))
    halves = np.array([expm(matrix(document, theta) * step / 2) for theta in thetas])
    flow, centre, radius, boxes = np.eye(len(x0)) + 0 * halves, 0.0, 0.0, []
    for k in range(count * fine + 1):
        if k % fine == 0:
            middle = flow @ x0.mean(axis=1) + centre
            spread = np.abs(flow) @ np.ptp(x0, axis=1) / 2 + radius
            boxes.append(((middle - spread).min(axis=0), (middle + spread).max(axis=0)))
        pulse = flow @ halves @ np.array(document["D"]) * step
        centre = centre + pulse @ omega.mean(axis=1)
        radius = radius + np.abs(pulse) @ np.ptp(omega, axis=1) / 2
        flow = flow @ halves @ halves
    return np.array(boxes).swapaxes(0, 1)


def plus(values):
    return np.maximum(values, 0)


def minus(values):
    return np.maximum(-values, 0)


def paper_matrices(document, z):
    """A₀, ΔA₊ and ΔA₋ as the paper defines them, in the coordinates Z⁻¹ x."""
    middle = matrix(document, np.mean(document["theta"], axis=1))
    corners = [matrix(document, theta) - middle for theta in itertools.product(*document["theta"])]
    middle, corners = (np.linalg.inv(z) @ np.array(m) @ z for m in (middle, corners))
    return middle, plus(corners).sum(axis=0), minus(corners).sum(axis=0)
