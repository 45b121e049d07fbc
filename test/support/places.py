"""Where the checkout and the optional public data are."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
"""Tests that read it skip when it is absent."""
