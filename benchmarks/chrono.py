"""Project Chrono's sedan, van and bus, driven as a user would: record, calibrate, drive.

CHRONO_PYTHON names a Python that has pychrono 7. The exit status is 1 after any escape, false
certificate or departure, or if a calibrated set misses the stiffness that the true vy shows.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from figures import add_docs_option, markdown, publish
from multibody import first_drive
from multibody.lap import lap
from multibody.plant import MODELS, PYTHON, python

from riap_control import load_config
from riap_control.sim.roads import load_road
from riap_control.sim.score import percent

TARGET = 20.0  # m/s, the fastest of the recorded drive
DURATION = 50.0  # s of each drive
ROAD = "country:length=1200,radius=100,width={}"
# The guarantee, the lane's width and whether plans are held. A wide lane allows harder bends.
DRIVES = [("horizon", 3.5, False), ("stop", 3.5, False), ("horizon", 5, True), ("stop", 5, True)]
SETS = ["Vehicle", "Front (kN/rad)", "True", "Rear (kN/rad)", "True", "`bounds.speed` (m/s)"]
FIGURES = [
    "Vehicle", "Guarantee", "Lane (m)", "Error, rms / most (mm)", "Certified",
    "Speed, mean / top (m/s)", "Most ay (m/s²)", "Plans held whole", "Tube used", "Escapes",
    "Departures",
]  # fmt: skip


def calibrated(name, folder):
    """The file that `riap calibrate` writes. A log that is already in `folder` is used again."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "log.csv").exists():
        first_drive.record(name, folder)
    out = folder / "calibrated.yaml"
    out.unlink(missing_ok=True)  # or its values would take part in the fit
    command = ["calibrate", folder / "log.csv", "--config", folder / "car.yaml", "--out", out]
    subprocess.run(
        [sys.executable, "-m", "riap_control.cli", *command], stdout=sys.stderr, check=True
    )
    return out


def set_row(name, config, truth):
    """The cells, and whether a set misses the truth."""
    cells, missed = [name], False
    for (low, high), true in zip(
        (config.tyres.front_stiffness, config.tyres.rear_stiffness), truth, strict=True
    ):
        outside = not low <= true <= high
        cells += [f"{low / 1e3:.0f} to {high / 1e3:.0f}", f"{true / 1e3:.0f}" + " (!)" * outside]
        missed |= outside
    return [*cells, f"{config.bounds.speed:.2f}"], missed


def drive_row(summary, holder):
    """The cells, and whether a promise was broken."""
    s, counts = summary, holder.counts
    escapes = max(s["tube_escapes"], counts["escaped"])
    ended = counts["whole"] + counts["withdrawn"] + counts["escaped"]
    held = [f"{counts['whole']} of {ended}", f"{max(holder.used.values()):.0%}".replace("%", " %")]
    cells = [
        f"{1e3 * s['rms_error']:.0f} / {1e3 * s['max_error']:.0f}",
        percent(s["certified_share"]),
        f"{s['mean_speed']:.1f} / {s['max_speed']:.1f}",
        f"{s['max_lateral_acceleration']:.1f}",
        *(held if counts else ["", ""]),
        str(escapes),
        str(s["departures"]),
    ]
    return cells, bool(escapes or s["false_certificates"] or s["departures"])


def measure(names, logs):
    sets, figures, failed = [SETS], [FIGURES], False
    for name in names:
        path = calibrated(name, logs / name)
        truth = json.loads((logs / name / "truth.json").read_text())
        cells, missed = set_row(name, load_config(path), truth)
        sets.append(cells)
        failed |= missed
        for guarantee, width, hold in DRIVES:
            config = load_config(path, {"control.guarantee": guarantee, "speed.target": TARGET})
            trace, holder = lap(name, config, load_road(ROAD.format(width)), hold, DURATION)
            summary = trace.summary()
            cells, broken = drive_row(summary, holder)
            figures.append([name, f"`{guarantee}`", f"{width:g}", *cells])
            print(*figures[-1], summary["faults"], summary["events"], sep="  ", file=sys.stderr)
            failed |= broken
    return f"{markdown(sets)}\n\n{markdown(figures)}", failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--logs", type=Path, help="keep the logs here, and use those it has")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    if python() is None:
        parser.error(f"set {PYTHON} to the path of a Python that has pychrono 7")
    with tempfile.TemporaryDirectory() as scratch:
        text, failed = measure(args.vehicles, args.logs or Path(scratch))
    publish(text, "results.md", "chrono", args.docs, timed=False)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
