"""A world file with the car at the start of a road, for either Gazebo."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from riap_control.arrays import Array
from riap_control.config import Config
from riap_control.files.output import write_text
from riap_control.ros.harness.gazebo import ASSETS
from riap_control.ros.harness.gazebo.car import numbers, read_model
from riap_control.sim.roads import load_road
from riap_control.vehicle.lane import fit_lane

_MARKING_WIDTH = 0.12
_VERGE = 500.0


def write_world(directory: Path, config: Config, classic: bool = False) -> Path:
    """Write world.sdf and the meshes of `sim.road`, which is paint: the ground has one grip."""
    given = load_road(config.sim.road)
    lane = fit_lane(given.centre, given.left, given.right, config=config)
    root = ElementTree.parse(ASSETS / "world.sdf").getroot()
    world = root.findall("world")[0]
    progress = np.linspace(0.0, lane.length, int(lane.length) + 2)
    x, y, heading = lane.pose(progress)
    centre = np.column_stack([x, y])
    normal = np.column_stack([-np.sin(heading), np.cos(heading)])
    left, right = lane.edges(progress)

    road = SubElement(world, "model", name="road")
    SubElement(road, "static").text = "true"
    link = SubElement(road, "link", name="road")
    for name, outer, inner, shade in (
        ("asphalt", left, -right, 0.2),
        ("left_line", left + _MARKING_WIDTH, left, 0.95),
        ("right_line", -right, -right - _MARKING_WIDTH, 0.95),
    ):
        mesh = _strip(*(centre + side[:, None] * normal for side in (outer, inner)))
        write_text(directory / f"{name}.obj", mesh)
        link.append(_visual(name, shade))
    _fit_ground(world, centre)

    car = read_model()
    SubElement(car, "pose").text = f"{x[0]:.4f} {y[0]:.4f} 0 0 0 {heading[0]:.6f}"
    world.append(car)
    if classic:
        _use_classic_plugins(world, car)
    ElementTree.indent(root)
    path = directory / "world.sdf"
    write_text(path, f'<?xml version="1.0"?>\n{ElementTree.tostring(root, "unicode")}\n')
    return path


def _strip(left: Array, right: Array) -> str:
    """The level band between two lines, facing up, as a Wavefront mesh."""
    lines = [f"v {x:.3f} {y:.3f} 0" for x, y in np.hstack([left, right]).reshape(-1, 2)]
    lines.append("vn 0 0 1")
    for first in range(1, 2 * len(left) - 2, 2):
        for corners in ((0, 1, 2), (2, 1, 3)):
            lines.append("f " + " ".join(f"{first + corner}//1" for corner in corners))
    return "\n".join(lines) + "\n"


def _visual(name: str, shade: float) -> Element:
    colour = f"{shade} {shade} {shade} 1"
    return ElementTree.fromstring(
        f'<visual name="{name}"><geometry><mesh><uri>{name}.obj</uri></mesh></geometry>'
        f"<material><ambient>{colour}</ambient><diffuse>{colour}</diffuse></material></visual>"
    )


def _fit_ground(world: Element, centre: Array) -> None:
    ground = world.findall("model[@name='ground']")[0]
    low, high = centre.min(axis=0), centre.max(axis=0)
    SubElement(ground, "pose").text = "{:.1f} {:.1f} 0 0 0 0".format(*(low + high) / 2)
    for plane in ground.iterfind(".//plane"):
        size = np.maximum(numbers(plane, "size"), high - low + 2 * _VERGE)
        plane.findall("size")[0].text = "{:.0f} {:.0f}".format(*size)


def _use_classic_plugins(world: Element, car: Element) -> None:
    """Keep the settings of the tyres and the steering; lock_step.cc does the rest."""
    libraries = {
        "gz::sim::systems::WheelSlip": "libWheelSlipPlugin.so",
        "gz::sim::systems::AckermannSteering": "libriap_lock_step.so",
    }
    for parent in (world, car):
        for plugin in parent.findall("plugin"):
            if library := libraries.get(plugin.attrib["name"]):
                plugin.attrib = {"name": Path(library).stem, "filename": library}
            else:
                parent.remove(plugin)
    for link in car.findall("link"):
        for sensor in link.findall("sensor"):
            link.remove(sensor)
    # The bridge sets the pace.
    SubElement(world.findall("physics")[0], "real_time_update_rate").text = "0"
