"""Writes a displacement field as a Deformable Spatial Registration."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pydicom

from ...geometry.grid import to_xyz
from ...geometry.volume import Volume
from ...transform.field import DisplacementField
from . import derived
from .derived import Target, item
from .scan_series import ScanSeries


def write_registration(path: Path, field: DisplacementField, fixed: Target, moving: ScanSeries, region: str) -> None:
    """Write the field. Its vectors lead from the object's frame of reference into the source's (PS3.3 C.20.3.1.1).

    So the fixed scan is the registered one, the moving scan is the source, and the field is stored as it is. A rigid
    Spatial Registration runs the other way.
    """
    vectors = _right_handed(field.to_itk())
    grid = item(
        **derived.placement(vectors.grid),
        GridDimensions=list(vectors.grid.shape[::-1]),
        GridResolution=to_xyz(vectors.grid.spacing).tolist(),
        VectorGridData=vectors.values.astype("<f4", "C").tobytes(),
    )
    deformed = _entry(moving, derived.code("125024", "Image Content-based Alignment"))
    deformed.DeformableRegistrationGridSequence = [grid]
    # Common readers want both matrices though they change nothing, and look for the grid in the second entry.
    deformed.PreDeformationMatrixRegistrationSequence = [_identity()]
    deformed.PostDeformationMatrixRegistrationSequence = [_identity()]
    deformed.FrameOfReferenceTransformationComment = fixed.label(f"holds in the {region} only")
    # The phases of a 4DCT share a frame of reference, so only this entry tells which of them is the fixed one.
    unchanged = _entry(fixed.series, derived.code("125021", "Frame of Reference Identity"))
    dataset = fixed.new_object(pydicom.uid.DeformableSpatialRegistrationStorage, "REG", f"registration of the {region}")
    dataset.update(
        item(
            BodyPartExamined=derived.BODY_PART,
            ContentLabel=fixed.short_label,
            ContentDescription=fixed.label("derived, not for clinical use"),
            ContentCreatorName=None,
            DeformableRegistrationSequence=[unchanged, deformed],
        )
    )
    derived.list_references(dataset, [*fixed.series.instances, *moving.instances])
    derived.save(dataset, path)


def _entry(series: ScanSeries, method: pydicom.Dataset) -> pydicom.Dataset:
    return item(
        SourceFrameOfReferenceUID=series.header.FrameOfReferenceUID,
        ReferencedImageSequence=[derived.reference_to(header) for header in series.instances],
        RegistrationTypeCodeSequence=[method],
    )


def _identity() -> pydicom.Dataset:
    return item(
        FrameOfReferenceTransformationMatrixType="RIGID",
        FrameOfReferenceTransformationMatrix=derived.decimals(np.eye(4).ravel()),
    )


def _right_handed(vectors: Volume) -> Volume:
    """Flip a left-handed grid. DICOM states two axes, and takes their cross product as the third."""
    grid = vectors.grid
    if np.linalg.det(grid.direction) > 0:
        return vectors
    last = grid.to_points((grid.shape[0] - 1, 0, 0))
    return Volume(vectors.values[::-1], replace(grid, origin=last, direction=grid.direction * (-1, 1, 1)))
