"""The compiled loops: the likelihood with its gradient, and the simulator."""
