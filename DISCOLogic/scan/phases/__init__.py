"""The phases of a 4DCT: finding them, and putting them in the order of the breath."""
