"""The kinds of image that can be carried from one scan to the other. Imports nothing, for the command's help."""

SCAN, LABELS, DOSE = "scan", "labels", "dose"

KINDS = {
    SCAN: "linear interpolation, air outside",
    LABELS: "nearest voxel, 0 outside",
    DOSE: "linear interpolation, 0 outside",
}
