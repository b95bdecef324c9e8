"""From the least expected cost to what a planner should do now, and the evidence for that."""
