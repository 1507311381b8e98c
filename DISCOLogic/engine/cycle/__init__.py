"""What the phases of one breath can do for each other."""
