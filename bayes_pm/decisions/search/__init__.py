"""The best settings of a policy, and what to hold them against."""
