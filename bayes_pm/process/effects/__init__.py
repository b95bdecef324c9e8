"""What an action does: one file for each family, and the switch by which kernels reach them."""
