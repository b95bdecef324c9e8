"""The hazard of a new unit: one file for each, and the switch by which kernels reach them."""
