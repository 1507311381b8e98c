"""Scores a displacement field with none of the engine's code, alike for DIS-CO and its peers."""

from typing import Any

import numpy as np
import SimpleITK as sitk

from .cases import Pair

_FOLD_STEP_MM = 1.5


def score(pair: Pair, displacement: sitk.Image, jacobian: sitk.Image | None = None) -> dict[str, Any]:
    """`jacobian` is the program's own map. Without one, the field's differences over four voxels stand in."""
    mapped = pair.fixed_landmarks + _values_at(displacement, pair.fixed_landmarks)
    scan = pair.moving
    snapped = [scan.TransformIndexToPhysicalPoint(scan.TransformPhysicalPointToIndex(point)) for point in mapped]
    before, after, after_snapping = (
        np.linalg.norm(points - pair.moving_landmarks, axis=1) for points in (pair.fixed_landmarks, mapped, snapped)
    )
    figures = {
        "before_mm": before.mean(),
        "mean_mm": after.mean(),
        "p95_mm": np.percentile(after, 95),
        "snapped_mm": after_snapping.mean(),
        "snapped_sd_mm": after_snapping.std(),
        "folded_percent": _folded_percent(displacement, pair.fixed_mask),
    }
    if pair.true_jacobian is not None:
        points = pair.fixed_landmarks
        found = _jacobian_at(displacement, points) if jacobian is None else _values_at(jacobian, points)
        figures["jacobian_error"] = np.abs(found - pair.true_jacobian).mean()
    regions = {
        name: float(np.linalg.norm(ends[:, :3] + _values_at(displacement, ends[:, :3]) - ends[:, 3:], axis=1).mean())
        for name, ends in pair.regions.items()
    }
    means = {name: float(value) for name, value in figures.items()}
    return means | {"region_mm": regions, "errors_mm": after.round(3).tolist()}


def _values_at(image: sitk.Image, points: np.ndarray) -> np.ndarray:
    """Linear interpolation; beyond the image, the value at its edge."""
    last = np.array(image.GetSize()) - 1
    indices = np.clip([image.TransformPhysicalPointToContinuousIndex(point) for point in points], 0, last)
    return np.array([image.EvaluateAtContinuousIndex(index) for index in indices])


def _jacobian_at(displacement: sitk.Image, points: np.ndarray) -> np.ndarray:
    reach = 2 * min(displacement.GetSpacing())
    rises = [
        _values_at(displacement, points + step) - _values_at(displacement, points - step) for step in reach * np.eye(3)
    ]
    return np.linalg.det(np.eye(3) + np.stack(rises, axis=-1) / (2 * reach))


def _folded_percent(displacement: sitk.Image, mask: sitk.Image) -> float:
    grid = sitk.Image(
        [
            int((count - 1) * mm / _FOLD_STEP_MM) + 1
            for count, mm in zip(displacement.GetSize(), displacement.GetSpacing(), strict=True)
        ],
        sitk.sitkUInt8,
    )
    grid.SetOrigin(displacement.GetOrigin())
    grid.SetSpacing([_FOLD_STEP_MM] * 3)
    lungs = sitk.GetArrayFromImage(sitk.Resample(mask, grid, interpolator=sitk.sitkNearestNeighbor)) > 0
    field = sitk.GetArrayFromImage(sitk.Resample(displacement, grid))
    slopes = np.stack([np.gradient(field, _FOLD_STEP_MM, axis=axis)[lungs] for axis in (2, 1, 0)], axis=-1)
    return float(100 * np.mean(np.linalg.det(np.eye(3) + slopes) <= 0))
