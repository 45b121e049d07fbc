"""How tight the car's tube is: its width at the horizon over the true spread, on the prior."""

import argparse
import sys
from pathlib import Path

from figures import add_docs_option, markdown, publish

from riap_control import load_config

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))
from held_plan import Held, escapes, lane_for, width_ratios, worst_run  # noqa: E402

CASES = [(5, 0), (15, 0), (25, 0), (10, 1 / 100), (15, 1 / 100), (20, 1 / 400)]
GOAL = 1.3
HEADING = [
    "Speed, m/s", "Radius, m", "Lateral width, m", "Lateral error", "Heading", "vy", "Yaw rate",
    "Wheel angle", "Escapes",
]  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    rows, failed = [HEADING], False
    for speed, curvature in CASES:
        config = load_config(overrides={"speed.target": speed, "estimator.enabled": False})
        held = Held(config, lane_for(config, curvature), speed)
        # The speed's error is in the tube, but leaving it out of the truth is the harder test.
        tube, run = held.output.tube, worst_run(held, speed_error=False)
        ratios, outside = width_ratios(tube, run), escapes(tube, run)
        cells = [f"{ratio:.2f}" for ratio in ratios]
        cells[0] += " (**missed**)" if ratios[0] > GOAL else ""
        failed |= outside > 0 or ratios[0] > GOAL
        radius = f"{1 / curvature:.0f}" if curvature else "straight"
        width = tube.upper[-1, 0] - tube.lower[-1, 0]
        rows.append([str(speed), radius, f"{width:.2f}", *cells, str(outside)])
    publish(markdown(rows), "results.md", "held-plan", args.docs, timed=False)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
