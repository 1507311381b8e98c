"""The kinds of image that can be propagated or exported. Imports no library, for the command's help."""

import os

from ..analysis.common.legend import MAPS

SCAN, LABELS, DOSE = "scan", "labels", "dose"

KINDS = {
    SCAN: "linear interpolation, air outside",
    LABELS: "nearest voxel, 0 outside",
    DOSE: "linear interpolation, 0 outside",
}

RELATIVE = "relative"
DOSE_UNITS = {"Gy": 1.0, "cGy": 0.01, RELATIVE: 1.0}
"""The units that a dose image can have, each with the factor to the unit of its RT Dose."""

WARPED, JACOBIAN = "warped", "jacobian"
SERIES = (*MAPS, JACOBIAN, WARPED)
"""What can be exported as a DICOM image series."""

DICOM_ENDING = ".dcm"


def is_dicom_name(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(DICOM_ENDING)
