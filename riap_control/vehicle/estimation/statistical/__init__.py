"""Fits and change detection. They are likely to be right, but prove nothing."""
