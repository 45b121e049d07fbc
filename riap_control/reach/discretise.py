"""Exact discretisation of ẋ = A x + G w, with bounds on what happens inside a step."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from riap_control.arrays import Array
from riap_control.compiled import kernel

_MAX_SAMPLES = 256
_COMPILED_STATES = 16
_LEAST_DECAY = 1e-2  # 1/s: keeps τ defined, and nearly straight, where nothing decays


@dataclass(frozen=True)
class Discrete:
    """One step of length h. Leading axes are a batch; p states, c channels, o outputs.

    For any measurable w with |w| ≤ m, and any row λ, the forced response x(h) satisfies
    |λ x(h)| ≤ Σ (max(|λ mean|, |λ slope|) + |λ| residual) m. So w may change within the step.
    """

    transition: Array
    """(p, p): exp(A h)."""
    integral: Array
    """(p, p): ∫ exp(A s) ds, which carries an input that is constant over the step."""
    mean: Array
    slope: Array
    residual: Array
    """(p, c)."""
    bend: Array
    """(o, p): with constant inputs, C x(s) is within `bend @ |ẋ(0)|` of its chord,
    (1 - τ(s)) C x(0) + τ(s) C x(h), where τ rises from 0 to 1."""
    lead: Array
    """(o, c): the forced response at s is at most τ(s) times its bound at h, plus `lead @ m`."""


def discretise(
    a: Array,
    g: Array,
    c: Array,
    step: float,
    rates: Array | None = None,
    pace: Array | None = None,
    compiled: bool = True,
) -> Discrete:
    """Discretise a batch of systems with channels `g` and outputs `c`.

    The impulse response over the step is split into two generators and a rest. The rest is
    sampled, and its second derivative bounds it between samples, so stiff systems stay enclosed.
    The bounds are tightest while the fastest eigenvalue times `step` is below about 1.

    With `rates`, of shape (p, r), `bend` is (o, r) and applies to |ρ|, where ẋ(0) = rates ρ.
    `pace`, of shape (o,), is the rate at which each output should settle; it shapes the chord's τ.
    """
    p = a.shape[-1]
    samples = _sample_count(a, step)
    width = step / samples
    rates = np.eye(p) if rates is None else rates
    g, c, rates = (np.broadcast_to(m, (*a.shape[:-2], *m.shape[-2:])) for m in (g, c, rates))
    pace = np.zeros(c.shape[:-1]) if pace is None else np.broadcast_to(pace, c.shape[:-1])
    if compiled and kernel is not None and p <= _COMPILED_STATES and np.abs(a).max() * width < 100:
        (outputs, channels, count), batch = (m.shape[-1] for m in (pace, g, rates)), a.shape[:-2]
        shapes = [(p, p)] * 2 + [(p, channels)] * 3 + [(outputs, count), (outputs, channels)]
        results = tuple([np.empty((*batch, *shape)) for shape in shapes])
        given = tuple([np.ascontiguousarray(m, np.float64) for m in (a, g, c, rates, pace)])
        sizes = (math.prod(batch), p, channels, outputs, count)
        kernel.discretise(sizes, samples, step, given, results)
        return Discrete(*results)

    flow, integral = _sample_flow(a, width, samples)
    # Bounds |exp(A s)| for s up to `width`, because it dominates the Metzler majorant's flow.
    growth = _exponential(np.where(np.eye(p, dtype=bool), np.maximum(a, 0.0), np.abs(a)) * width)

    mean, slope, residual = _split_response(a, g, flow, growth, width)

    tau, _, tau_curvature = _profile(pace[..., None], width, samples)
    # Between two samples, a function is within width² / 8 of its second derivative from its chord.
    steepness = np.abs(c @ a) @ growth
    path = c @ integral @ rates
    off_chord = np.abs(path - tau * path[-1])
    between = steepness @ np.abs(flow[:-1] @ rates) + tau_curvature * np.abs(path[-1])
    bend = (np.maximum(off_chord[:-1], off_chord[1:]) + between * (width**2 / 8)).max(axis=0)

    response = flow @ g
    seen = np.abs(c @ response)
    pieces = (seen[:-1] + seen[1:]) * (width / 2)
    pieces += (np.abs(c @ a @ a) @ growth) @ np.abs(response[:-1]) * (width**3 / 12)
    gain = np.maximum(np.abs(c @ mean), np.abs(c @ slope)) + np.abs(c) @ residual
    ahead = np.concatenate((np.zeros_like(pieces[:1]), pieces.cumsum(axis=0))) - tau * gain
    between = steepness @ np.abs(response[:-1]) + tau_curvature * gain
    lead = (np.maximum(ahead[:-1], ahead[1:]) + between * (width**2 / 8)).max(axis=0)
    return Discrete(flow[-1], integral[-1], mean, slope, residual, bend, lead)


def chord_share(pace: Array, time: float, step: float) -> Array:
    """The τ of the chord at `time` into a step."""
    decay = pace + _LEAST_DECAY
    return np.expm1(-decay * time) / np.expm1(-decay * step)


def _profile(decay: Array, width: float, samples: int) -> tuple[Array, Array, Array]:
    """τ, which rises from 0 to 1 like 1 - exp(-decay s): at the samples, its integral, and the
    largest |τ''| between each two samples."""
    step = width * samples
    decay = decay + _LEAST_DECAY
    rise = -np.expm1(-decay * step)
    risen = -np.expm1(-np.multiply.outer(width * np.arange(samples + 1), decay))
    return risen / rise, step / rise - 1 / decay, decay**2 / rise * (1 - risen[:-1])


def _split_response(
    a: Array, g: Array, flow: Array, growth: Array, width: float
) -> tuple[Array, Array, Array]:
    """Write exp(A s) g as early (1 - τ(s)) + late τ(s) + rest, where τ rises from 0 to 1.

    Any `early` and `late` give sound generators. τ follows the channel's own decay, which keeps
    the rest small for a stiff channel too.
    """
    samples = len(flow) - 1
    step = width * samples
    weights = np.full(samples + 1, width)
    weights[[0, -1]] /= 2
    decay = -(g * (a @ g)).sum(axis=-2) / ((g * g).sum(axis=-2) + 1e-300)
    fastest = np.maximum(-np.diagonal(a, axis1=-2, axis2=-1).min(axis=-1), 0.0)[..., None]
    decay = np.clip(decay, 0.0, fastest)[..., None, :]
    tau, tau_area, tau_curvature = _profile(decay, width, samples)

    response = flow @ g
    centred = tau - np.tensordot(weights, tau, 1) / step
    change = np.tensordot(weights, centred * response, 1) / np.tensordot(weights, centred**2, 1)
    early = np.tensordot(weights, response - change * tau, 1) / step
    rest = np.tensordot(weights, np.abs(response - early - change * tau), 1)
    curvature = growth @ np.abs((a @ a) @ response[:-1]).sum(axis=0)
    curvature += np.abs(change) * tau_curvature.sum(axis=0)
    first, second = early * (step - tau_area), (early + change) * tau_area
    return first + second, second - first, rest + curvature * (width**3 / 12)


def _exponential(a: Array) -> Array:
    """exp(a) by scaling and squaring. SciPy's goes through a batch one matrix at a time."""
    norm = float(np.abs(a).sum(axis=-1).max())
    if not norm < 1e3:
        return np.reshape([expm(each) for each in a.reshape(-1, *a.shape[-2:])], a.shape)
    squarings = max(math.ceil(math.log2(max(norm, 1e-9) / 0.25)), 0)
    small, identity = a / 2**squarings, np.eye(a.shape[-1])
    result = identity + small / 12  # the Taylor series' rest is below 0.25¹³ / 13!, or 1e-17
    for order in range(11, 0, -1):
        result = identity + small @ result / order
    for _ in range(squarings):
        result = result @ result
    return result


def _sample_count(a: Array, step: float) -> int:
    # sqrt|aij aji| estimates the fastest eigenvalue whatever the units of the states.
    fastest = math.sqrt(float(np.abs(a * np.swapaxes(a, -1, -2)).max()))
    return int(min(max(math.ceil(3 * fastest * step), 8), _MAX_SAMPLES))


def _sample_flow(a: Array, width: float, samples: int) -> tuple[Array, Array]:
    """exp(A s) and its integral at s = 0, width, ..., along a new first axis."""
    p = a.shape[-1]
    block = np.zeros((*a.shape[:-2], 2 * p, 2 * p))
    block[..., :p, :p] = a * width
    block[..., :p, p:] = np.eye(p) * width
    single = _exponential(block)
    both = np.zeros((samples + 1, *a.shape[:-2], p, 2 * p))
    both[0, ..., :p] = np.eye(p)
    for i in range(samples):
        np.matmul(both[i], single, out=both[i + 1])
    return both[..., :p], both[..., p:]
