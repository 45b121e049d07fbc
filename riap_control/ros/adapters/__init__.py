"""The forms in which vehicles take commands and report their wheels."""
