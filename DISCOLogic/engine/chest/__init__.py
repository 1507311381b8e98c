"""The chest around the lungs: the wall, the organs that slide within it, and the seam between the two."""
