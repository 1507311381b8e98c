"""Writes the warped scan as a CT series, and a map as a PET series, on the slices of the fixed scan.

Planning systems take PET with any scaling, and never calculate a dose on it, as they could on a map stored as CT.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pydicom

from ...errors import InputError
from ...geometry.volume import Volume
from ..atomic import check_writable
from ..dicom.slices import quiet_pydicom
from . import derived
from .derived import Target, item
from .scan_series import ScanSeries

PADDING = -(2**15)
_FILE_NAME = re.compile(r"(CT|PT)\d{4,5}\.dcm")


def check_folder(folder: Path, *, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse a place unless it is free, an empty folder, or with `overwrite` a series that was written here."""
    check_writable(folder)
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, and an image series is a folder. Choose another output.")
    if any(folder.samefile(each) for each in (Path.cwd(), *inputs) if each.exists()):
        raise InputError(f"{folder} is the working folder or an input. Give a new folder.")
    if not all(map(_was_exported, folder.iterdir())):
        raise InputError(
            f"{folder} holds other files than an exported series, so not even --overwrite replaces it. Choose a new "
            "or an empty folder."
        )
    if any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} exists already. Choose another output, or replace it with --overwrite.")


def _was_exported(path: Path) -> bool:
    if not _FILE_NAME.fullmatch(path.name):
        return False
    with quiet_pydicom():
        try:
            return pydicom.dcmread(path, specific_tags=["Manufacturer"]).Manufacturer == derived.MANUFACTURER
        except Exception:  # pydicom meets a damaged file with almost any type of exception
            return False


def write_warped(folder: Path, scan: Volume, fixed: Target, moving: ScanSeries | None, region: str) -> None:
    dataset = fixed.new_object(pydicom.uid.CTImageStorage, "CT", "warped scan")
    dataset.update(
        item(
            ImageType=["DERIVED", "SECONDARY", "AXIAL"],
            DerivationDescription=fixed.explanation(f"Another scan, deformed by a registration of the {region}"),
            DerivationCodeSequence=[derived.code("125027", "Deformed for Registration")],
            PatientPosition=fixed.series.header.get("PatientPosition"),
            KVP=moving.header.get("KVP") if moving else None,
            AcquisitionNumber=None,
            RescaleSlope=1,
            RescaleIntercept=0,
            RescaleType="HU",
            WindowCenter=-500,
            WindowWidth=1500,
        )
    )
    stored = np.rint(scan.values) if scan.values.dtype.kind == "f" else scan.values
    _write_slices(folder, dataset, stored.astype(np.int16, copy=False), fixed, moving)


def write_map(
    folder: Path, image: Volume, title: str, window: tuple[float, float], fixed: Target, moving: ScanSeries | None
) -> None:
    """Write a map as a PET series.

    A value is the stored number times RescaleSlope. What is not a number becomes the padding value.
    """
    values, known = image.values, np.isfinite(image.values)
    largest = float(np.abs(values).max(where=known, initial=0))
    slope = "1" if values.dtype.kind != "f" else derived.quantum(largest, -PADDING - 1)
    stored = np.empty(values.shape, np.int16)
    for slab in image.grid.slabs():
        stored[slab] = np.where(known[slab], np.rint(values[slab] / float(slope)), PADDING)
    dataset = fixed.new_object(pydicom.uid.PositronEmissionTomographyImageStorage, "PT", title)
    dataset.update(
        item(
            ImageType=["DERIVED", "PRIMARY"],
            DerivationDescription=fixed.explanation(f"{title}, from the registration of two CT scans. It is not PET"),
            RescaleSlope=slope,
            RescaleIntercept=0,
            WindowCenter=derived.decimals([sum(window) / 2]),
            WindowWidth=derived.decimals([max(window[1] - window[0], 1)]),
            Units="NONE",
            NumberOfSlices=len(stored),
            # The class requires the rest, though it describes an acquisition that never was.
            SeriesType=["STATIC", "IMAGE"],
            CountsSource="EMISSION",
            DecayCorrection="NONE",
            FrameReferenceTime=0,
            **dict.fromkeys(("CorrectedImage", "CollimatorType", "ActualFrameDuration")),
            **dict.fromkeys(("AcquisitionDate", "AcquisitionTime")),
            RadiopharmaceuticalInformationSequence=[],
            PatientOrientationCodeSequence=[],
            PatientGantryRelationshipCodeSequence=[],
        )
    )
    if not known.all():
        dataset.add_new("PixelPaddingValue", "SS", PADDING)
    _write_slices(folder, dataset, stored, fixed, moving)


def _write_slices(
    folder: Path, dataset: pydicom.Dataset, stored: np.ndarray, fixed: Target, moving: ScanSeries | None
) -> None:
    grid, series = fixed.grid, fixed.series
    dataset.BodyPartExamined = derived.BODY_PART
    dataset.PixelSpacing = derived.decimals(grid.spacing[1:])
    dataset.SliceThickness = derived.decimals([round(grid.spacing[0], 4)])
    dataset.ImageComments = derived.RESEARCH_ONLY
    purpose = derived.code("121322", "Source image for image processing operation")
    if moving:
        dataset.RelatedSeriesSequence = [
            item(
                StudyInstanceUID=moving.header.StudyInstanceUID,
                SeriesInstanceUID=moving.header.SeriesInstanceUID,
                PurposeOfReferenceCodeSequence=[purpose],
            )
        ]
    heights = grid.to_indices(np.array([plane.origin for plane in series.planes]))[:, 0]
    for number, picture in enumerate(stored, 1):
        nearest = int(np.abs(heights - (number - 1)).argmin())
        source = fixed.image_reference(nearest)
        source.PurposeOfReferenceCodeSequence = [purpose]
        dataset.update(item(**derived.placement(grid.slab(slice(number - 1, number)))))
        dataset.update(item(SOPInstanceUID=derived.new_uid(), InstanceNumber=number, SourceImageSequence=[source]))
        if dataset.Modality == "PT":
            dataset.ImageIndex = number
        derived.list_references(dataset, [series.headers[nearest]])
        derived.set_pixels(dataset, picture)
        derived.save(dataset, folder / f"{dataset.Modality}{number:04}.dcm")
