"""The figures of `cycle.json`: how the lungs fill, and how far they and the target travel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ...geometry.grid import to_xyz
from ...geometry.volume import Volume

_MOST_POINTS = 20_000


def sample_of(mask: Volume) -> np.ndarray:
    """Pick points that stand for all voxels of a mask. They are random, since a stride may line up with its rows."""
    voxels = np.flatnonzero(mask.values)
    if len(voxels) > _MOST_POINTS:
        voxels = np.sort(np.random.default_rng(0).choice(voxels, _MOST_POINTS, replace=False))
    return mask.grid.to_points(np.stack(np.unravel_index(voxels, mask.grid.shape), 1))


def breath_figures(volumes_ml: Sequence[float], counted: Sequence[int]) -> dict[str, Any]:
    fullest, emptiest = (extreme(counted, key=volumes_ml.__getitem__) for extreme in (max, min))
    return {
        "fullest": fullest,
        "emptiest": emptiest,
        "tidal_ml": round(volumes_ml[fullest] - volumes_ml[emptiest], 1),
        "ventilation": round(volumes_ml[fullest] / volumes_ml[emptiest] - 1, 4),
    }


def amplitude_figures(amplitudes_mm: np.ndarray) -> dict[str, float]:
    return {"mean": round(float(amplitudes_mm.mean()), 2), "p95": round(float(np.percentile(amplitudes_mm, 95)), 2)}


def target_figures(target: Volume, centres: Sequence[np.ndarray | None]) -> dict[str, Any]:
    """Describe the target's path, from its centre of mass in each phase, which is None for one that failed."""
    path = to_xyz([centre for centre in centres if centre is not None])
    spans = [*np.ptp(path, axis=0), pdist(path).max(initial=0)]
    return {
        "volume_ml": round(np.count_nonzero(target.values) * target.voxel_ml, 2),
        "path_mm": [None if centre is None else to_xyz(centre).round(2).tolist() for centre in centres],
        "amplitude_mm": dict(
            zip(("left_right", "front_back", "head_foot", "total"), np.round(spans, 2).tolist(), strict=True)
        ),
    }
