"""What every kernel builds on: compilation, arithmetic, random numbers and a unit's state."""
