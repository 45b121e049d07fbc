"""Exact discretisation of ẋ = A x + G w, with bounds on what happens inside a step."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from riap_control.arrays import Array

_MAX_SAMPLES = 256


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
    """(o, p): with constant inputs, C x(s) is within `bend @ |ẋ(0)|` of its chord."""


def discretise(a: Array, g: Array, c: Array, step: float) -> Discrete:
    """Discretise a batch of systems with channels `g` and outputs `c`.

    The impulse response over the step is split into a straight line and a rest. The rest is
    sampled, and its second derivative bounds it between samples, so stiff systems stay enclosed.
    The bounds are tight while the fastest eigenvalue times `step` is below about 1.
    """
    p = a.shape[-1]
    samples = _sample_count(a, step)
    width = step / samples
    flow, integral = _sample_flow(a, width, samples)
    # Bounds |exp(A s)| for s up to `width`, because it dominates the Metzler majorant's flow.
    growth = expm(np.where(np.eye(p, dtype=bool), np.maximum(a, 0.0), np.abs(a)) * width)

    phase = np.linspace(-1.0, 1.0, samples + 1)
    weights = np.full(samples + 1, width)
    weights[[0, -1]] /= 2
    response = flow @ g
    mean = integral[-1] @ g
    slope = np.tensordot(weights * phase, response, 1) * (step / (weights @ phase**2))
    rest = np.abs(response - (mean + np.multiply.outer(phase, slope)) / step)
    curvature = growth @ np.abs((a @ a) @ response[:-1]).sum(axis=0)
    residual = np.tensordot(weights, rest, 1) + curvature * (width**3 / 12)

    path = c @ integral
    off_chord = np.abs(path - np.multiply.outer((phase + 1) / 2, path[-1]))
    between = np.abs((c @ a) @ flow[:-1]) @ growth * (width**2 / 8)
    bend = (np.maximum(off_chord[:-1], off_chord[1:]) + between).max(axis=0)
    return Discrete(flow[-1], integral[-1], mean, slope, residual, bend)


def _sample_count(a: Array, step: float) -> int:
    # sqrt|aij aji| estimates the fastest eigenvalue whatever the units of the states.
    fastest = math.sqrt(float(np.abs(a * np.swapaxes(a, -1, -2)).max()))
    return int(min(max(math.ceil(2 * fastest * step), 4), _MAX_SAMPLES))


def _sample_flow(a: Array, width: float, samples: int) -> tuple[Array, Array]:
    """exp(A s) and its integral at s = 0, width, ..., along a new first axis."""
    p = a.shape[-1]
    block = np.zeros((*a.shape[:-2], 2 * p, 2 * p))
    block[..., :p, :p] = a * width
    block[..., :p, p:] = np.eye(p) * width
    single = expm(block)
    both = np.zeros((samples + 1, *a.shape[:-2], p, 2 * p))
    both[0, ..., :p] = np.eye(p)
    for i in range(samples):
        np.matmul(both[i], single, out=both[i + 1])
    return both[..., :p], both[..., p:]
