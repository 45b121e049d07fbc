"""What a drive leaves behind: a few lines of text, a summary file and one HTML page."""

import html
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any

from riap_control import __version__
from riap_control.config import PARAMETERS
from riap_control.files.output import write_json, write_text
from riap_control.sim.explorer import scripts, time_origin
from riap_control.sim.score import percent
from riap_control.sim.trace import Trace

_TEMPLATE = Path(__file__).parent / "data" / "report.html"
_MOST_ROWS = 1000  # of a list in the page
_MOST_LINES = 20  # of a list in a terminal
_Row = tuple[str, str]


def describe(summary: Mapping[str, Any]) -> str:
    """A summary as a few lines for a terminal."""
    rows = [*_headlines(summary), *_comfort(summary), *_certificate(summary), *_timing(summary)]
    rows += [("not certified", f"{why} ({count})") for why, count in _reasons(summary)[:3]]
    for name, key in (("faults", "faults"), ("speed set by", "limited_by")):
        if counts := list(summary.get(key, {}).items())[:3]:
            rows.append((name, ", ".join(f"{what} ({count})" for what, count in counts)))
    width = max(len(name) for name, _ in rows)
    lines = [f"{summary['road']}: {_verdict(summary)[1]}. {_outline(summary)}"]
    return "\n".join([*lines, *(f"  {n:{width}}  {v}" for n, v in rows), *_findings(summary)])


def _findings(summary: Mapping[str, Any]) -> Iterator[str]:
    """The lists that only a replay has."""
    if losses := summary.get("losses"):
        yield f"Without a certificate ({summary['loss_count']:,}):"
        longest = sorted(losses, key=lambda loss: loss["start"] - loss["end"])[:_MOST_LINES]
        for loss in sorted(longest, key=lambda loss: loss["start"]):
            when = f"{loss['start']:.2f} to {loss['end']:.2f} s"
            yield f"  {when}  {loss['fault']}: {loss['reason']}"
        if len(losses) > _MOST_LINES:
            yield "  ... and shorter ones, which --out and --json list"
    if contradictions := summary.get("contradictions"):
        yield "Contradicted by the drive:"
        for item in contradictions:
            declared, held = _shown(item["declared"]), _shown(item["held"])
            yield f"  {item['parameter']} is {declared}; {held} would have held: {item['evidence']}"
    yield from (f"Note: {note}" for note in summary.get("notes", ()))


def write_report(
    trace: Trace, directory: str | os.PathLike[str], extra: Mapping[str, Any] | None = None
) -> Path:
    """Write `summary.json` and `report.html`, with `extra` in both; return the page's path."""
    summary, page = {**trace.summary(), **(extra or {})}, Path(directory) / "report.html"
    write_json(Path(directory) / "summary.json", summary)
    origin = time_origin(trace)
    changed = trace.config.flat().items()
    tables = {
        "Certificate": [*_certificate(summary), *_shares(summary["modes"].items(), summary)],
        "Ride": [*_ride(summary), *_comfort(summary), *_timing(summary)],
        "Why steps were not certified": _shares(_reasons(summary), summary, ""),
        "Gravest fault": _shares(summary["faults"].items(), summary, ""),
        "What set the speed": _shares(summary["limited_by"].items(), summary, ""),
        "This run": _flatten(extra or {}),
        "Parameters that are not the defaults": _flatten(
            {key: value for key, value in changed if value != PARAMETERS[key].default}
        ),
    }
    tone, verdict = _verdict(summary)
    words = {"road": summary["road"], "verdict": verdict, "outline": _outline(summary)}
    text = Template(_TEMPLATE.read_text(encoding="utf-8")).substitute(
        {name: html.escape(value) for name, value in words.items()},
        version=__version__,
        tone=tone,
        tiles="\n".join(
            f"<div><b>{value}</b><span>{name}</span></div>" for name, value in _headlines(summary)
        ),
        notes="".join(f"<p>Note: {html.escape(note)}.</p>" for note in summary.get("notes", ())),
        findings="\n".join(_lists(trace, summary, origin)),
        clock=f" Time 0 is the stamp {origin:.3f}." if origin else "",
        cards="\n".join([*(_table(*table) for table in tables.items()), *_tubes(trace)]),
        scripts=scripts(trace, summary["events"]),
    )
    write_text(page, text)
    return page


def _verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    if count := summary["departures"]:
        return "bad", f"{count} departure{'s' * (count > 1)}"
    if not summary["steps"]:
        return "doubtful", "nothing was recorded"
    if "losses" in summary:
        return _replay_verdict(summary)
    if summary["tube_escapes"]:
        return "doubtful", "no departure, but the car left its tube"
    if summary["end"] in ("stopped short", "ran past the end"):
        return "doubtful", f"no departure, but the car {summary['end']}"
    if summary.get("weave"):
        return "doubtful", "no departure, but the car weaved"
    return "good", "no departure"


def _replay_verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    losses, bounds = summary["loss_count"], len(summary["contradictions"])
    doubts = [
        f"{losses} loss{'es' * (losses > 1)} of the certificate" * (losses > 0),
        f"{bounds} parameter{'s' * (bounds > 1)} contradicted" * (bounds > 0),
        "the car weaved" * bool(summary["weave"]),
    ]
    text = ", ".join(filter(None, doubts))
    return ("doubtful", text) if text else ("good", "every step certified")


def _outline(summary: Mapping[str, Any]) -> str:
    end = f"; {summary['end']}" if summary["end"] else ""
    return f"{summary['steps']} steps in {summary['duration']:.1f} s{end}."


def _headlines(summary: Mapping[str, Any]) -> list[_Row]:
    return [
        ("distance", f"{summary['distance']:,.0f} m"),
        ("mean speed", f"{summary['mean_speed']:.1f} m/s"),
        ("rms error", f"{summary['rms_error']:.3f} m"),
        ("worst error", f"{summary['max_error']:.3f} m"),
        ("departures", str(summary["departures"])),
        ("steps certified", percent(summary["certified_share"])),
    ]


def _certificate(summary: Mapping[str, Any]) -> Iterator[_Row]:
    yield "tube escapes", str(summary["tube_escapes"])
    if "false_certificates" in summary:
        yield "false certificates", str(summary["false_certificates"])
    if recorded := summary.get("recorded"):
        yield "certified on the car", percent(recorded["certified_share"])
    truths = summary.get("true_stiffness") or (None, None)
    for axle, box, true in zip(("front", "rear"), summary["stiffness"] or (), truths, strict=False):
        scale, unit = (1e3, "kN/rad") if box[1] > 1e4 else (1, "N/rad")
        spread = (box[1] - box[0]) / (box[1] + box[0])
        share = f"{spread:.1%}" if spread < 0.05 else f"{spread:.0%}"
        text = f"{box[0] / scale:.1f} to {box[1] / scale:.1f} {unit} (±{share})"
        yield f"{axle} stiffness", text + (f", truly {true / scale:.1f}" if true else "")
    if summary.get("truth_inside_share") is not None:
        yield "truth inside the set", f"{percent(summary['truth_inside_share'])} of steps"
    if summary.get("certified_outside_theta"):
        yield "certified with it outside", f"{summary['certified_outside_theta']} steps"


def _ride(summary: Mapping[str, Any]) -> Iterator[_Row]:
    for name, key, unit in (
        ("least room for a wheel", "min_clearance", "m"),
        ("least speed", "min_speed", "m/s"),
        ("top speed", "max_speed", "m/s"),
        ("largest lateral acceleration", "max_lateral_acceleration", "m/s²"),
        ("rms lateral jerk", "rms_lateral_jerk", "m/s³"),
        ("rms steering rate", "rms_steering_rate", "rad/s"),
        ("largest steering rate", "max_steering_rate", "rad/s"),
    ):
        if summary[key] is not None:
            yield name, f"{round(summary[key], 4):.3g} {unit}"


def _comfort(summary: Mapping[str, Any]) -> Iterator[_Row]:
    """Nothing for a summary from a release that did not measure it."""
    if "max_braking" in summary:
        yield "hardest braking", f"{summary['max_braking']:.2f} m/s²"
        yield "hardest acceleration", f"{summary['max_acceleration']:.2f} m/s²"
        if (size := summary.get("rms_longitudinal_acceleration")) is not None:
            yield "rms longitudinal acceleration", f"{size:.2f} m/s²"
        yield "rms longitudinal jerk", f"{summary['rms_longitudinal_jerk']:.2f} m/s³"
    if weave := summary.get("weave"):
        size = f"±{weave['lateral_acceleration']:.1f} m/s² and ±{weave['lateral_error']:.2f} m"
        when = f"for {weave['duration']:.0f} s from {weave['start']:.0f} s"
        yield "weave", f"{size} at {weave['frequency']:.2g} Hz, {when}"


def _timing(summary: Mapping[str, Any]) -> Iterator[_Row]:
    if times := summary["step_time"]:
        yield "step time", ", ".join(f"{key} {1e3 * time:.3g} ms" for key, time in times.items())


def _reasons(summary: Mapping[str, Any]) -> list[tuple[str, int]]:
    return list(summary["reasons"].items())


def _shares(
    counts: Iterable[tuple[str, int]], summary: Mapping[str, Any], prefix: str = "mode "
) -> list[_Row]:
    return [(prefix + name, f"{count} of {summary['steps']} steps") for name, count in counts]


def _event(event: Mapping[str, Any]) -> str:
    return f"outside the tube: {event['what']}" if event["kind"] == "escape" else event["what"]


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[_Row]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _shown(value)


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _table(title: str, rows: Iterable[_Row]) -> str:
    body = "".join(
        f"<tr><th>{html.escape(name)}</th><td>{html.escape(value)}</td></tr>"
        for name, value in rows
    )
    return f"<section><h2>{title}</h2><table>{body}</table></section>" if body else ""


def _lists(trace: Trace, summary: Mapping[str, Any], origin: float) -> Iterator[str]:
    yield _contradictions(summary.get("contradictions", ()), origin)
    yield _losses("Without a certificate", trace.timeline.losses, trace.timeline.loss_count, origin)
    if recorded := summary.get("recorded"):
        title = "Without a certificate on the car, as recorded"
        yield _losses(title, recorded["losses"], recorded["loss_count"], origin)
    yield _events(summary, origin)


def _contradictions(items: Iterable[Mapping[str, Any]], origin: float) -> str:
    rows = [
        (
            _moment(item["time"] - origin, item["time"] - origin),
            *(html.escape(_shown(item[k])) for k in ("parameter", "declared", "held", "evidence")),
        )
        for item in items
    ]
    headings = ("worst at", "parameter", "is", "would have held", "evidence")
    return _list("Contradicted by the drive", headings, rows, len(rows))


def _losses(title: str, losses: Iterable[Mapping[str, Any]], count: int, origin: float) -> str:
    rows = [
        (
            _moment(loss["start"] - origin, loss["end"] - origin),
            f"{loss['end'] - loss['start']:.2f} s",
            html.escape(loss["fault"]),
            html.escape(loss["reason"] + _later_faults(loss)),
        )
        for loss in losses
    ]
    return _list(title, ("from", "for", "fault", "reason"), rows, count)


def _later_faults(loss: Mapping[str, Any]) -> str:
    others = [code for code in loss.get("faults", ()) if code != loss["fault"]]
    return f" (also {', '.join(others)})" if others else ""


def _events(summary: Mapping[str, Any], origin: float) -> str:
    events = [(event["time"], event["time"], _event(event)) for event in summary["events"]]
    if weave := summary.get("weave"):
        events.append((weave["start"], weave["start"] + weave["duration"], "the car weaves"))
    rows = [
        (_moment(start - origin, end - origin), html.escape(what))
        for start, end, what in sorted(events)
    ]
    return _list("Events", ("at", "what"), rows, len(rows))


def _moment(start: float, end: float) -> str:
    """A button that zooms to this stretch of time."""
    return f'<button data-start="{start:.4f}" data-end="{end:.4f}">{start:.2f} s</button>'


def _list(title: str, headings: Sequence[str], rows: Sequence[Sequence[str]], count: int) -> str:
    """The cells are HTML already."""
    if not rows:
        return ""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows[:_MOST_ROWS])
    shown = f"the first {_MOST_ROWS:,} of " if count > _MOST_ROWS else ""
    return (
        f'<section class="wide"><h2>{title} ({shown}{count:,})</h2><div class="scroll">'
        f'<table class="list"><tr>{head}</tr>{body}</table></div></section>'
    )


def _tubes(trace: Trace) -> Iterator[str]:
    if not trace.tubes or trace.lane_changes:
        return
    # Imported here because a node that only describes its drive has no room for Matplotlib.
    from matplotlib import rc_context

    from riap_control.files.figures import new_figure
    from riap_control.sim.picture import PANELS, STYLE

    for title, note, draw in (PANELS["close"], PANELS["tubes"]):
        drawing = io.StringIO()
        with rc_context(STYLE):
            figure = new_figure(13.5, 2.8)
            draw(figure.subplots(), trace)
            unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            figure.savefig(drawing, format="svg", metadata=unsigned)
        svg = drawing.getvalue().partition("<svg")[2]
        yield (
            f'<section class="wide"><h2>{title}</h2><p>{note}</p>'
            f'<svg role="img" aria-label="{title}"{svg}</section>'
        )
