"""What `control.guarantee: stop` costs in speed, beside `horizon`.

python benchmarks/stop_speed.py [ROADS]
"""

import argparse
import multiprocessing
from pathlib import Path

import numpy as np
from figures import add_docs_option, markdown, publish
from lane_keeping import full_size_roads

from riap_control import load_config
from riap_control.sim.drive import drive

ORDINARY = Path(__file__).parents[1] / "config" / "ordinary.yaml"
CAMERA = {"sim.road": "motorway", "sim.camera_range": 200.0, "lane.open_end": True}
_LONGEST = 90.0  # s of each road


def run(case: tuple[Path | None, dict, str]) -> tuple[float, float, int]:
    """The mean speed, the certified share and the departures."""
    path, settings, guarantee = case
    given = {"sim.centre_height": 0.2, "control.guarantee": guarantee} | settings
    speeds: list[float] = []
    trace = drive(
        load_config(path, given), duration=_LONGEST, on_step=lambda t, *_: speeds.append(t.vx)
    )
    summary = trace.summary()
    return float(np.mean(speeds)), summary["certified_share"], summary["departures"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("roads", nargs="?", type=Path, help="folder of road CSVs")
    parser.add_argument("--workers", type=int, default=2)
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    files = full_size_roads(args.roads) if args.roads else []
    cases = {road.stem: (None, {"sim.road": str(road)}) for road in files}
    cases["motorway, 200 m of lane"] = None, CAMERA | {"sim.start_speed": 20.0}
    cases["`ordinary`, country road"] = ORDINARY, {"sim.road": "country"}
    both = [(*case, guarantee) for case in cases.values() for guarantee in ("horizon", "stop")]
    with multiprocessing.Pool(args.workers) as pool:
        results = pool.map(run, both, chunksize=1)
    rows = [["Road", "`horizon`, m/s", "`stop`, m/s", "Share", "Certified under `stop`"]]
    for name, (free, *_), (held, certified, _) in zip(
        cases, results[::2], results[1::2], strict=True
    ):
        rows.append([name, f"{free:.1f}", f"{held:.1f}", f"{held / free:.0%}", f"{certified:.1%}"])
    departures = sum(result[2] for result in results)
    text = f"{markdown(rows)}\n\nDepartures: {departures}."
    publish(text, "results.md", "stop-speed", args.docs, timed=False)
    return int(departures > 0)


if __name__ == "__main__":
    raise SystemExit(main())
