"""How tight the car's tube is: its width at the horizon over the true spread, on the prior."""

import sys
from pathlib import Path

from riap_control import load_config
from riap_control.vehicle.lane import fit_lane

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
from held_plan import arc, spread  # noqa: E402

CASES = [(5, 0), (15, 0), (25, 0), (10, 1 / 100), (15, 1 / 100), (20, 1 / 400)]


def main():
    print("| Speed, m/s | Radius, m | Lateral width, m | Lateral error | Heading | vy | Yaw rate "
          "| Wheel angle | Escapes |\n" + "|---" * 9 + "|")  # fmt: skip
    for speed, curvature in CASES:
        config = load_config(overrides={"speed.target": speed, "estimator.enabled": False})
        lane = fit_lane(arc(curvature), config=config)
        # The speed's error is in the tube, but leaving it out of the truth is the harder test.
        out, truth, escapes = spread(config, lane, speed, curvature, speed_error=False)
        width = out.tube.upper[-1] - out.tube.lower[-1]
        ratios = " | ".join(f"{ratio:.2f}" for ratio in width / truth)
        radius = f"{1 / curvature:.0f}" if curvature else "straight"
        print(f"| {speed} | {radius} | {width[0]:.2f} | {ratios} | {escapes} |", flush=True)


if __name__ == "__main__":
    main()
