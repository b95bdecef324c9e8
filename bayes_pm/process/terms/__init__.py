"""What real fleets do beside wearing out: the terms that a model may add to its intensity."""
