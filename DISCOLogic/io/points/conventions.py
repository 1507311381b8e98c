"""The ways in which a list of points can count. Standard library only, so that the command's help can show them."""

CONVENTIONS = {
    "lps": "millimetres in LPS, as in ITK and DICOM",
    "ras": "millimetres in RAS, as Slicer shows them",
    "voxel": "voxel indices that count from 0",
    "dirlab": "voxel indices that count from 1, as in DIR-Lab's lists",
}
