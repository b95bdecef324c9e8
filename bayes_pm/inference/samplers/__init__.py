"""Draws from a posterior, and whether they can be trusted."""
