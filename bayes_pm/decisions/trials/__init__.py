"""What it is worth to try a policy on some units before deciding for all."""
