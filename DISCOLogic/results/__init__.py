"""`Result`, computed or stored, its folder, and carrying images and points across it."""
