"""Time and memory of `riap replay` on a long bag: laps of the default circuit, at 100 Hz."""

import argparse
import json
import os
import subprocess
import sys
from multiprocessing import get_context
from pathlib import Path

from figures import add_docs_option, publish

SAMPLES = 5  # in each control period


def record(bag: Path, minutes: float) -> None:
    import numpy as np

    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "support"))
    from logged_drives import logged_drive, write_bag

    from riap_control import load_config

    faults = " ".join(f"wind=2.5@{start}+1" for start in range(300, round(60 * minutes), 600))
    log, trace = logged_drive(60 * minutes, load_config(overrides={"sim.faults": faults}))
    steps = np.arange(len(log["time"]))
    fine = np.arange(SAMPLES * steps[-1] + 1) / SAMPLES
    log["yaw"] = np.unwrap(log["yaw"])
    columns = {name: np.interp(fine, steps, column) for name, column in log.items()}
    columns["command"][fine % 1 > 0] = np.nan
    write_bag(bag, columns, [(0.0, "lane", "map", trace.road.centre)])
    print(f"certified while it drove: {trace.summary()['certified_share']:.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="for the report, and the bag unless it is there")
    parser.add_argument("--minutes", type=float, default=60.0)
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    bag = args.out / "bag"
    if not bag.exists():  # in a process of its own, since a child inherits its parent's peak memory
        args.out.mkdir(parents=True, exist_ok=True)
        recorder = get_context("spawn").Process(target=record, args=(bag, args.minutes))
        recorder.start()
        recorder.join()
    command = [sys.executable, "-m", "riap_control.cli", "replay", bag, "--out", args.out]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit("the replay failed")
    summary = json.loads((args.out / "summary.json").read_text())
    text = (
        f"{summary['steps']:,} steps, {summary['certified_share']:.1%} certified: "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU and {usage.ru_maxrss / 1024:.0f} MB. "
        f"The report has {(args.out / 'report.html').stat().st_size / 1e6:.0f} MB."
    )
    publish(text, "results.md", "replay", args.docs)


if __name__ == "__main__":
    main()
