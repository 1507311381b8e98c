"""The lobes' labels, which are also those of lungmask's model. Standard library only: the Slicer module uses it."""

LEFT_UPPER, LEFT_LOWER, RIGHT_UPPER, RIGHT_MIDDLE, RIGHT_LOWER = 1, 2, 3, 4, 5

LOBE_NAMES = {
    LEFT_UPPER: "left upper lobe",
    LEFT_LOWER: "left lower lobe",
    RIGHT_UPPER: "right upper lobe",
    RIGHT_MIDDLE: "right middle lobe",
    RIGHT_LOWER: "right lower lobe",
}

LOBE_COLOURS = {
    LEFT_UPPER: (0.35, 0.7, 0.9),
    LEFT_LOWER: (0.8, 0.45, 0.7),
    RIGHT_UPPER: (0.95, 0.9, 0.25),
    RIGHT_MIDDLE: (0.0, 0.6, 0.45),
    RIGHT_LOWER: (0.85, 0.35, 0.0),
}
