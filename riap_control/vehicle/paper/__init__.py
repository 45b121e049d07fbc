"""The paper's own lane keeper, for `control.method: paper`."""
