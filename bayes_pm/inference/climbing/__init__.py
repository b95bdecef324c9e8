"""Climb to the nearest summit of a log density."""
