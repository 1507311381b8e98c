"""The checked inputs of a run, and their canonical form for the engine."""
