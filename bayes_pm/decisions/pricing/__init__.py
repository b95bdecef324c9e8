"""What a given policy costs."""
