"""Running a recorded drive through the lane keeper."""
