"""The process as a PyMC distribution, and the PyMC models that observe it."""
