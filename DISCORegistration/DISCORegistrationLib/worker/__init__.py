"""The process in which the engine runs, and its packages. Slicer's own process never imports them."""
