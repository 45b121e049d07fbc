"""Roads from files: tables, GPX traces, and routes on Lanelet2 and OpenDRIVE maps."""

from riap_control.files.roads.options import RoadOptions
from riap_control.files.roads.reading import read_road, read_road_file
from riap_control.files.roads.road import Road, RoadFile
from riap_control.files.roads.tables import write_road

__all__ = ["Road", "RoadFile", "RoadOptions", "read_road", "read_road_file", "write_road"]
