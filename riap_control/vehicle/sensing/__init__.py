"""The input front end: from raw measurements to a state with error bounds."""
