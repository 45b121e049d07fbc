"""Rewrite the generated tables of docs/reference/ from the code.

python scripts/reference.py [--check] [PAGE ...]

A table stands between `<!-- name -->` and `<!-- /name -->`, and `TABLES` has its function.
The topics are read from real nodes, so that page needs ROS: use `.venv/bin/python`.
"""

import argparse
import ast
import inspect
import itertools
import re
import sys
import tempfile
import textwrap
from collections import defaultdict
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "reference"
NODES = ("estimator", "mpc", "monitor", "sim", "lane")
TOPICS = {
    "odom": "Pose of the centre of gravity, or of `odometry.position`, and the twist in the body "
    "frame. At least once a `control.period`, and best a whole number of times",
    "imu": "Specific force and angular velocity, in any orientation. Optional",
    "accel": "In place of `imu`. `linear.y` is what an accelerometer reads, v̇y + vx·r, and "
    "`angular.z` is the yaw acceleration",
    "steering": "The measured road-wheel angle. Optional. With `drive.steering_joints`, "
    "`joint_states` is read instead",
    "lane": "The lane's centre. Only positions are read",
    "lane/left": "The left edge. Without one, or with an empty one, `lane.width` applies",
    "lane/right": "The right edge",
    "trajectory": "In place of `lane`: the first joint's positions, and the size of its velocity "
    "as the speed limit from each point on. The first 0 is a stop line. `lane_node` publishes it "
    "for a road with speed limits",
    "speed_limit": "A cap in m/s until the next. 0 is a gentle stop, and `inf` lifts it",
    "drive": "The command, with the stamp of the odometry that it answers. `drive.type` chooses "
    "another type",
    "drive/proposed": "Another controller's command, to be guarded. Optional",
    "riap/theta": "Θ̂ in N/rad, x front and y rear: 4 to 6 vertices, rounded outwards; latched. "
    "Any estimator may publish it. A reader uses the box around the vertices, and their least and "
    "greatest x/y",
    "riap/estimate": "The rest of the estimate; latched. Optional",
    "riap/status": "What each step decided",
    "riap/tube": "One point for each step of the tube, at the stamp plus `time_from_start`",
    "riap/stop": "Under `control.guarantee: stop`, the verified stop, laid out as `riap/tube`",
    "riap/markers": "For RViz: the tube from red (now) to green, the terminal set in green, the "
    "verified stop in blue, a line where `certified_for` ends, the edges, the car, Θ̂ and the mode",
    "riap/truth": "The simulated state, without noise",
    "/diagnostics": "Four times a second, and when the certificate comes or goes",
}
"""What each topic means. Types, publishers and subscribers come from the nodes."""
OF_ROS = re.compile(r"/(parameter_events|rosout|tf|tf_static|\w+/transition_event)")


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    cells = ([" ".join(str(cell).split()).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def sentence(text):
    return text[:1].upper() + text[1:]


def ours(module):
    return import_module(f"riap_control.{module}")


def commands():
    parts = []
    for name in ours("cli.main").COMMANDS:
        module, parser = ours(f"cli.{name}"), argparse.ArgumentParser(add_help=False)
        module.add_arguments(parser)
        rows = [
            [f"`{_usage(each)}`", sentence((each.help or "") % vars(each))]
            for each in parser._actions
        ]
        options = table(["Argument", "Meaning"], rows)
        parts.append(f"## riap {name}\n\n{sentence(module.HELP)}.\n\n{options}")
    return "\n\n".join(parts)


def _usage(action):
    choices = action.choices and "{" + ",".join(map(str, action.choices)) + "}"
    value = "" if action.nargs == 0 else action.metavar or choices or action.dest.upper()
    return " ".join(filter(None, [*action.option_strings, value, "..." * (action.nargs == "+")]))


def generated_roads():
    rows = []
    for name, make in ours("sim.roads").GENERATORS.items():
        options = [
            key if each.default is None else f"{key}={each.default:g}"
            for key, each in inspect.signature(make).parameters.items()
        ]
        rows.append([f"`{name}`", code(options), inspect.getdoc(make)])
    return table(["Road", "Options, with their defaults", "Shape"], rows)


def injected_faults():
    rows = [
        [f"`{name}`", sentence(kind.help), f"{kind.default:g}" * (kind.low < kind.high)]
        for name, kind in ours("sim.faults").KINDS.items()
    ]
    return table(["Kind", "Effect", "Default value"], rows)


def faults():
    rows = []
    for fault, row in ours("vehicle.supervision.fault_table").TABLE.items():
        response = row.response.name.lower().replace("_", " ")
        hold = f"{row.hold:g}{', doubling' * row.backs_off}" if row.hold else ""
        text = "what it was given" if row.text == "{}" else row.text.format("…")
        rows.append([f"`{fault.value}`", row.severity.value, response, hold, text])
    return table(["Code", "Severity", "Response", "Hold, s", "Says"], rows)


def launch_arguments():
    """Parsed and not imported, since the ROS wheels have no `launch`."""
    tree = ast.parse((ROOT / "launch" / "lane_keeping.launch.py").read_text(encoding="utf-8"))
    named = {each.targets[0].id: each.value for each in tree.body if isinstance(each, ast.Assign)}
    rows = []
    for name, value in zip(named["ARGUMENTS"].keys, named["ARGUMENTS"].values, strict=True):
        default, meaning = (each.value for each in value.elts[:2])
        rows.append([f"`{name.value}`", default and f"`{default}`", meaning])
    return table(["Argument", "Default", "Meaning"], rows)


def simulators():
    rows = [
        [
            f"`{name}`",
            code(each.parameters),
            "; ".join(f"`{topic}` is `{theirs}`" for topic, theirs in each.topics.items()),
        ]
        for name, each in ours("ros.runtime.description").SIMULATORS.items()
    ]
    return table(["`simulator`", "Files in `config/`", "Remapped topics"], rows)


def topics():
    types, ends = {}, defaultdict(set)
    with (
        tempfile.TemporaryDirectory() as logs,
        ours("ros.harness.stack").private_domain(Path(logs)),
    ):
        for kind, side, end in _endpoints():
            name = "/" + end.topic_name.removeprefix("/")
            if not OF_ROS.fullmatch(name):
                name = name if name in TOPICS else name[1:]
                message = end.msg_type
                types[name] = f"{message.__module__.split('.')[0]}/{message.__name__}"
                ends[name, side].add(kind)
    if different := types.keys() ^ TOPICS.keys():
        raise SystemExit(f"TOPICS and the nodes differ in {sorted(different)}")

    def nodes(*end):
        return ", ".join(kind for kind in NODES if kind in ends[end])

    rows = [
        [f"`{name}`", f"`{types[name]}`", nodes(name, "from"), nodes(name, "to"), meaning]
        for name, meaning in TOPICS.items()
    ]
    return table(["Topic", "Type", "Published by", "Read by", "Meaning"], rows)


def _endpoints():
    import rclpy

    rclpy.init(args=[])
    try:
        for kind in NODES:
            name = f"{kind}_node"
            arguments = ours("ros.runtime.arguments").read_arguments(name, [])
            node = ours(f"ros.nodes.{kind}").NODE(name, arguments)
            try:
                node.start()
                for part in (node, *node.annexes):
                    yield from ((kind, "from", end) for end in part.publishers)
                    yield from ((kind, "to", end) for end in part.subscriptions)
            finally:
                node.destroy_node()
    finally:
        rclpy.try_shutdown()


def calls(*functions):
    return table(["Call", "Does"], map(_call, functions))


def _call(function, name=""):
    """Its signature without the types, and its docstring."""
    arguments = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].args
    for each in ast.walk(arguments):
        each.annotation = None
    signature = ast.unparse(arguments).removeprefix("self").removeprefix(", ")
    return [f"`{name or function.__name__}({signature})`", function.__doc__ or ""]


def methods(kind, names=None):
    public = [name for name, each in vars(kind).items() if inspect.isfunction(each)]
    chosen = names or [name for name in public if not name.startswith("_")]
    rows = [_call(kind.__init__, kind.__name__), *(_call(getattr(kind, name)) for name in chosen)]
    return f"{inspect.getdoc(kind)}\n\n{table(['Call', 'Does'], rows)}"


def fields(kind):
    """A field's meaning is the string that follows it in the source."""
    body = ast.parse(inspect.getsource(kind)).body[0].body
    rows = [
        [
            f"`{field.target.id}`",
            f"`{ast.unparse(field.annotation)}`",
            after.value.value if isinstance(after, ast.Expr) else "",
        ]
        for field, after in itertools.pairwise([*body, None])
        if isinstance(field, ast.AnnAssign)
    ]
    return f"{inspect.getdoc(kind)}\n\n{table(['Field', 'Type', 'Meaning'], rows)}"


def library():
    signals, linear = ours("vehicle.signals"), ours("linear")
    estimator = ours("vehicle.estimator").StiffnessEstimator
    functions = (
        ours("config").load_config,
        ours("vehicle.lane").fit_lane,
        ours("sim.drive").drive,
        ours("sim.report").write_report,
    )
    parts = {
        "LaneKeeper": methods(ours("vehicle.keeper").LaneKeeper),
        **{
            name: fields(getattr(signals, name))
            for name in ("Measurement", "Output", "Tube", "Estimate")
        },
        "StiffnessEstimator": methods(
            estimator, ["update", "estimate", "acknowledge", "save", "restore"]
        ),
        "SensorAligner": methods(ours("vehicle.estimation.alignment").SensorAligner),
        "Functions": calls(*functions),
        "Linear systems": calls(*(getattr(linear, name) for name in linear.__all__)),
    }
    return "\n\n".join(f"## {title}\n\n{text}" for title, text in parts.items())


def headings(columns):
    return table(["Signal", "Headings"], [[f"`{k}`", code(v.names)] for k, v in columns.items()])


def units():
    known = ours("files.units")
    rows = [[sentence(kind), code(known.unit_names(kind).split(", "))] for kind in known._UNITS]
    return table(["Quantity", "Units"], rows)


def limits():
    def most(place, unit=1):
        module, name = place.rsplit(".", 1)
        value = getattr(ours(module), f"MAX_{name}") / unit
        return f"{value:,.0f}" if value < 1e8 else f"{value:.0e}".replace("+0", "").replace("+", "")

    system = "linear.system_file"
    rows = {
        "Any table": f"{most('files.table.LINE')} characters a line",
        "CSV log": f"{most('files.logs.BYTES', 1e6)} MB; {most('files.logs.SAMPLES')} lines",
        "Bag": f"Any size; {most('files.logs.SAMPLES')} messages a topic",
        "Replay": f"{most('replay.steps.STEPS')} steps; "
        f"{most('replay.bag.LANE_POINTS')} points in a bag's different lanes together",
        "Road file": f"{most('files.roads.reading.BYTES', 1e6)} MB; "
        f"{most('files.roads.road.POINTS')} lines or points; coordinates within "
        f"±{most('files.roads.road.COORDINATE')} m; widths to {most('files.roads.road.WIDTH')} m",
        "Latitude and longitude": f"{most('files.roads.projection.REACH', 1e3)} km from the "
        "first point",
        "XML": f"{most('files.roads.markup.ELEMENTS')} elements. Entities and DTDs are refused",
        "Map": f"{most('files.roads.lane_map.SAMPLES')} points over all its lanes, which are "
        "sampled about once a metre",
        "Lane": f"{most('vehicle.lane.points.POINTS')} points; "
        f"{most('vehicle.lane.points.WHEELBASES')} wheelbases long; coordinates within "
        f"±{most('vehicle.lane.points.COORDINATE')} m",
        "YAML": f"{most('files.documents.BYTES', 1e6)} MB; {most('files.documents.VALUES')} values "
        f"with aliases expanded; {most('files.documents.DEPTH')} levels; "
        f"{most('files.documents.DIGITS')} digits in a whole number",
        "Linear system": f"{most(f'{system}.STATES')} states; {most(f'{system}.SIGNALS')} columns "
        f"of `B` and of `D`; {most(f'{system}.PARAMETERS')} parameters; {most(f'{system}.STEPS')} "
        f"steps in `horizon` or `duration`; {most(f'{system}.PIECES')} pieces of a signal; "
        f"numbers within ±{most(f'{system}.MAGNITUDE')}",
        "`riap predict`, tight": f"{most('linear.cells.CHANNEL_STEPS')} for steps × (disturbances "
        "+ rank-one terms of all φᵢ + inputs, if the file has an `input`)",
        "`riap synthesize`, `riap regulate`": f"{most('linear.synthesis.SYNTHESIS_STATES')} "
        f"states; {most('linear.dual_mode.HORIZON_STEPS')} steps in the horizon of `regulate`",
        "`riap check`": f"{most('cli.check.CASES')} pairs of radius and width",
        "`sim.faults`": f"{most('sim.faults.FAULTS')} faults",
        "Report": f"The plots keep {most('sim.timeline.STEPS')} steps, and thin out a longer "
        f"drive. The strips keep {most('sim.timeline.SPANS')} changes each. The tables count "
        "every step",
    }
    return table(["What", "Limit"], rows.items())


TABLES = {
    "commands": commands,
    "generated-roads": generated_roads,
    "injected-faults": injected_faults,
    "faults": faults,
    "launch-arguments": launch_arguments,
    "simulators": simulators,
    "topics": topics,
    "library": library,
    "log-headings": lambda: headings(ours("files.logs").SIGNALS),
    "road-headings": lambda: headings(ours("files.roads.tables")._COLUMNS),
    "units": units,
    "limits": limits,
}


def current(page):
    if page.stem == "parameters":
        return ours("cli.parameters").reference()
    return re.sub(
        r"<!-- ([\w-]+) -->.*?<!-- /\1 -->",
        lambda old: f"<!-- {old[1]} -->\n{TABLES[old[1]]()}\n<!-- /{old[1]} -->",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


def main():
    pages = {page.stem: page for page in sorted(PAGES.glob("*.md"))}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=f"of {', '.join(pages)}")
    parser.add_argument("--check", action="store_true", help="write nothing; exit 1 if outdated")
    args = parser.parse_args()
    if unknown := set(args.pages) - pages.keys():
        parser.error(f"no page {min(unknown)}")
    outdated = False
    for page in (pages[name] for name in args.pages or pages):
        if (text := current(page)) != page.read_text(encoding="utf-8"):
            outdated = True
            print(f"{page.name} {'is outdated' if args.check else 'was rewritten'}")
            if not args.check:
                page.write_text(text, encoding="utf-8")
    return int(outdated and args.check)


if __name__ == "__main__":
    sys.exit(main())
