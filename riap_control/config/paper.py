"""Parameters of the paper's own method (`control.method: paper`)."""

from dataclasses import dataclass

from riap_control.config.schema import parameter


@dataclass(frozen=True)
class Paper:
    """The paper's own method. The defaults suit its example, `config/paper.yaml`."""

    estimator: str = parameter(
        "least-squares", "", "`least-squares` is the paper's, with Proposition 1's radius.",
        choices=("least-squares", "set-membership"),
    )  # fmt: skip
    poles: tuple[float, ...] = parameter(
        (-0.63, -2.05, -3.85, -11.0), "1/s", "Poles of the preliminary feedback, all different.",
        -1e3, -1e-3,
    )  # fmt: skip
    state_limits: tuple[float, ...] = parameter(
        (1.5, 0.16, 1.8, 0.66), "m, rad, m/s, rad/s",
        "𝕏: largest lateral error, heading error, vy and yaw rate, about those of the bend.",
        1e-3, 100.0,
    )  # fmt: skip
    feedback_rate: float = parameter(
        0.82, "rad/s", "Fastest change of the preliminary feedback, which bounds the error of "
        "holding it for a period.", 1e-3, 100.0,
    )  # fmt: skip
    max_curvature: float = parameter(0.02, "1/m", "Sharpest bend that is certified.", 0.0, 100.0)
    max_curvature_slope: float = parameter(
        0.0017, "1/m²", "Fastest change of curvature along the lane that is certified.", 0.0, 100.0
    )
    step: float = parameter(0.1, "s", "Step of the plan: a whole number of periods.", 0.005, 1.0)
    application_time: float = parameter(0.5, "s", "τ: time between MPC solutions.", 0.005, 60.0)
    excitation_window: float = parameter(
        6.0, "s", "ℓ: least squares needs excitation in every span this long, so each must hold "
        "a bend.", 0.005, 60.0,
    )  # fmt: skip
