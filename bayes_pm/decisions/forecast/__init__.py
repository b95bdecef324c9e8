"""Simulated futures and simulated logs."""
