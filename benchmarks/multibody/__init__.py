"""Project Chrono's multibody vehicles as plants for the lane keeper."""
