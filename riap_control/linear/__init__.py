"""The paper's method for any linear system. Nothing here knows of cars."""
