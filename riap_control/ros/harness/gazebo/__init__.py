"""Gazebo as the vehicle: Harmonic through ros_gz_bridge, or Gazebo 11 through our own bridge."""

from pathlib import Path

ASSETS = Path(__file__).with_name("assets")
PERIOD = 0.01
"""Seconds between two samples of the car's sensors."""
