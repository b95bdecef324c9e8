"""Priors as values, and parameters that vary."""
