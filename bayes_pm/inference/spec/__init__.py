"""A model's description, alone and bound to a log. Nothing here fits it."""
