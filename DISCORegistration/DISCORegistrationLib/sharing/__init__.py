"""What becomes of a result in the scene: its names and its place, and saving, propagating and exporting."""
