"""Finding a car's parameters from a recorded drive."""
