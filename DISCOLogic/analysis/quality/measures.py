"""The paper's measures of how well the masks and the fissures meet (its sections III-B and III-E)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...geometry.grid import unravel
from ...geometry.morphology import box_dilated, neighbours
from ...runtime import parallel
from ...scan.lungs import Lungs
from ...scan.scan import Scan
from ...transform.protocol import Transform
from ..common.overlay import Overlay
from ..function.regions import Regions

_MOST_FISSURE_POINTS = 30_000
_WIDEST_GAP_VOXELS = 2  # some lobe masks leave the fissure itself out


@dataclass(frozen=True)
class MaskAgreement:
    dice: float
    hausdorff_mm: float | None
    mean_surface_distance_mm: float | None


@dataclass(frozen=True)
class FissureDistance:
    mean_mm: float
    sd_mm: float
    p90_mm: float


def mask_agreement(overlay: Overlay) -> MaskAgreement:
    """Compare the fixed lungs with the registered moving lungs, where both scans have data."""
    masks = overlay.lung, (overlay.moving_labels > 0) & overlay.covered
    sizes = [np.count_nonzero(mask) for mask in masks]
    if not all(sizes):
        return MaskAgreement(0.0, None, None)
    edges = parallel.each(_edge, masks)
    away_from_cut = ~box_dilated(~overlay.covered)

    def distances(source: int) -> tuple[float, np.ndarray]:
        target = 1 - source
        tree = KDTree(_voxels(edges[target]), 32, balanced_tree=False, compact_nodes=False)
        surface = _voxels(edges[source] & away_from_cut, 20_000)
        gaps, apart = np.zeros(len(surface)), ~edges[target][tuple(surface.T)]
        gaps[apart] = tree.query(surface[apart])[0]
        return _farthest(tree, _voxels(masks[source] & ~masks[target])), gaps

    farthest, surfaces = zip(*parallel.each(distances, (0, 1)), strict=True)
    surface = np.concatenate(surfaces)
    return MaskAgreement(
        dice=round(float(2 * np.count_nonzero(overlay.shared_lung) / sum(sizes)), 4),
        hausdorff_mm=round(max(farthest) * overlay.spacing_mm, 1),
        mean_surface_distance_mm=round(float(surface.mean()) * overlay.spacing_mm, 2) if len(surface) else None,
    )


def _edge(mask: np.ndarray) -> np.ndarray:
    """Mark the voxels with a face to the outside, or to that of the volume."""
    core = np.zeros_like(mask)
    core[1:-1, 1:-1, 1:-1] = mask[1:-1, 1:-1, 1:-1]
    for here, there in neighbours():
        core[here] &= mask[there]
    return mask ^ core


def _voxels(marked: np.ndarray, most: int | None = None) -> np.ndarray:
    """List the marked voxels, or every n-th of them. `np.argwhere` is slower."""
    flat = np.flatnonzero(marked)
    return unravel(flat[:: len(flat) // most + 1] if most else flat, marked.shape)


def _farthest(tree: KDTree, voxels: np.ndarray, block: int = 4) -> float:
    """Find the largest distance to the tree. One voxel of each block is tried first, and rules out most blocks."""
    if not len(voxels):
        return 0.0
    blocks = voxels // block
    _, first, member_of = np.unique(
        np.ravel_multi_index(blocks.T, blocks.max(axis=0) + 1), return_index=True, return_inverse=True
    )
    tried = tree.query(voxels[first])[0]
    reach = tried[member_of] + np.linalg.norm(voxels - voxels[first[member_of]], axis=1)
    return float(tree.query(voxels[reach >= tried.max()])[0].max())


def fissure_distance(fixed: Scan, moving: Scan, regions: Regions, y: Transform) -> FissureDistance | None:
    """Measure from the fixed scan's fissures, once moved, to the moving scan's. It is None without lobes."""
    if regions.moving_to_fixed_label is None or len(fixed.lungs.numbers) < 2:
        return None
    fixed_fissures, moving_fissures = parallel.each(_fissures, (fixed.lungs, moving.lungs))
    renamed = {frozenset(regions.moving_to_fixed_label[list(lobes)]): at for lobes, at in moving_fissures.items()}
    stride = sum(map(len, fixed_fissures.values())) // _MOST_FISSURE_POINTS + 1
    found = [np.empty(0)]
    for lobes in fixed_fissures.keys() & renamed.keys():
        moved = y.map_points(fixed_fissures[lobes][::stride])
        tree = KDTree(renamed[lobes], balanced_tree=False, compact_nodes=False)
        found.append(tree.query(moved[moving.field_of_view.contains(moved)])[0])
    distances = np.concatenate(found)
    if not len(distances):
        return None
    figures = distances.mean(), distances.std(), np.percentile(distances, 90)
    return FissureDistance(*(round(float(figure), 2) for figure in figures))


def _fissures(lungs: Lungs) -> dict[frozenset[int], np.ndarray]:
    """Find, for each two labels of one lung, the points midway between their neighbouring voxels."""
    side = lungs.side_of_label if lungs.side_of_label is not None else np.zeros(256, np.uint8)
    if len(set(side[lungs.numbers])) == len(lungs.numbers):
        return {}
    labels, codes, points = lungs.mask.values, [], []
    for axis in range(3):
        here, ahead = (labels[(slice(None),) * axis + (part,)] for part in (slice(-1), slice(1, None)))
        ends = np.array(np.unravel_index(np.flatnonzero((here != ahead) & (here > 0)), here.shape))
        for gap in range(_WIDEST_GAP_VOXELS + 1):
            ends = ends[:, ends[axis] + gap + 1 < labels.shape[axis]]
            step = (gap + 1) * np.eye(3, dtype=int)[:, [axis]]
            own, other = labels[tuple(ends)], labels[tuple(ends + step)]
            meet = (other > 0) & (other != own) & (side[other] == side[own])
            codes.append(256 * np.minimum(own, other)[meet].astype(int) + np.maximum(own, other)[meet])
            points.append(lungs.mask.grid.to_points((ends[:, meet] + step / 2).T))
            ends = ends[:, other == 0]
    code, point = np.concatenate(codes), np.concatenate(points)
    return {frozenset(divmod(int(lobes), 256)): point[code == lobes] for lobes in np.unique(code)}
