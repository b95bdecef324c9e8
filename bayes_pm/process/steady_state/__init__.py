"""What a unit that is never replaced settles to."""
