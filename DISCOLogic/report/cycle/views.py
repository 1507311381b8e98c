"""The two slices on which a cycle is shown, and their pictures."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...geometry.grid import Grid
from ...geometry.sampling import sample_linear, sample_nearest
from ...geometry.volume import Volume
from ...scan.anatomy.body import find_body
from ...transform.protocol import Transform
from ..pictures import coloured, data_url, hatch
from ..slices import CORONAL, SAGITTAL

PLANES = CORONAL, SAGITTAL
WINDOW_HU = (-1000, 600)

_GAMMA = 0.7  # shows the lungs' vessels and the bones in one window
_PIXELS = 480
_COARSE_STEPS, _COARSE_STEP_MM = 70, 4.0  # across the lungs; and what that is in an adult
_REACH_SHARES = np.array([0.15, 0.3, 0.3])  # of the lungs' longest side: how much of the body is shown around them
_LUNG_RGBA, _TARGET_RGBA = (20, 140, 255, 255), (255, 150, 30, 255)


@dataclass(frozen=True)
class Frame:
    """One phase, as an embedded picture for each of `PLANES`."""

    before: tuple[str, ...]
    after: tuple[str, ...]


class Views:
    """A coronal and a sagittal slice through `centre`, or else through the back half of a lung. It keeps no volume."""

    def __init__(self, reference: Volume, lungs: Volume, centre: np.ndarray | None) -> None:
        points = lungs.subsampled(lungs.grid.extent.max() / 128).points()
        if not len(points):
            points = reference.grid.corners(0)
        if centre is None:
            centre = np.array([np.quantile(points[:, axis], share) for axis, share in enumerate((0.5, 0.6, 0.25))])
        low, high = _body_box(reference, lungs, np.vstack([points, centre]))
        pixel_mm = float((high - low).max()) / _PIXELS
        self.grids = [plane.grid(float(centre[plane.across]), low, high, pixel_mm) for plane in PLANES]
        hounsfield = [_scan_in(reference, grid.indices_in(reference.grid)) for grid in self.grids]
        self._in_reference = [np.isfinite(values) for values in hounsfield]
        self._backdrops = [np.stack([grey(values)] * 3, axis=2) for values in hounsfield]
        self._lungs = [_mask_in(lungs, grid) for grid in self.grids]

    def frame(self, scan: Volume, y: Transform) -> Frame:
        """Draw a phase before and after registration. `y` maps the reference to it."""
        return Frame(self.scan(scan), self._scans(scan, [y.mapped_indices(grid, scan.grid) for grid in self.grids]))

    def scan(self, scan: Volume) -> tuple[str, ...]:
        return self._scans(scan, [grid.indices_in(scan.grid) for grid in self.grids])

    def outlines(self, target: Volume | None) -> list[str]:
        """Draw the outlines of the reference's lungs and of the target, on transparent pictures."""
        urls = []
        for grid, lungs in zip(self.grids, self._lungs, strict=True):
            picture = np.zeros((*lungs.shape, 4), np.uint8)
            picture[_outline(ndimage.binary_fill_holes(lungs), 1)] = _LUNG_RGBA
            if target is not None:
                picture[_outline(_mask_in(target, grid), 2)] = _TARGET_RGBA
            urls.append(data_url(picture, exact=True))
        return urls

    def cuts(self, mask: Volume) -> bool:
        return any(_mask_in(mask, grid).any() for grid in self.grids)

    def map(self, name: str, volume: Volume, highest: float) -> list[str]:
        """Draw a map in colour on the reference. Where it is 0 the scan shows, and where it is NaN it is hatched."""
        urls = []
        for grid, backdrop in zip(self.grids, self._backdrops, strict=True):
            values, indices = _near(volume, grid)
            known = np.isfinite(values) & (values != 0)
            weight = sample_linear(known.astype(np.float32), indices, 0)[0]  # so that the zeros do not bleed in
            shares = sample_linear(np.where(known, values, 0), indices)[0] / np.maximum(weight, 1e-3) / highest
            picture = np.where((weight > 0.5)[..., None], coloured(name, shares), backdrop)
            hatch(picture, np.isnan(sample_nearest(values, indices)[0]))
            urls.append(data_url(picture))
        return urls

    def _scans(self, scan: Volume, indices: list[np.ndarray]) -> tuple[str, ...]:
        """Draw a scan in each plane. What the reference shows and this scan does not is hatched."""
        urls = []
        for of_plane, in_reference in zip(indices, self._in_reference, strict=True):
            hounsfield = _scan_in(scan, of_plane)
            picture = grey(hounsfield)
            hatch(picture, in_reference & np.isnan(hounsfield))
            urls.append(data_url(picture * in_reference))
        return tuple(urls)


def grey(hounsfield: np.ndarray) -> np.ndarray:
    low, high = WINDOW_HU
    return (255 * np.nan_to_num((hounsfield - low) / (high - low)).clip(0, 1) ** _GAMMA).astype(np.uint8)


def _body_box(reference: Volume, lungs: Volume, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the corners of the body around some points, as far as the scan shows it."""
    size, corners = float(np.ptp(points, axis=0).max()), reference.grid.corners(0)
    step, first, last = size / _COARSE_STEPS, corners.min(axis=0), corners.max(axis=0)
    low, high = points.min(axis=0) - size * _REACH_SHARES, points.max(axis=0) + size * _REACH_SHARES
    grid = Grid.around(np.maximum(low, first), np.minimum(high, last), step)
    hounsfield = sample_linear(reference.values, grid.indices_in(reference.grid), -1000)
    body = find_body(hounsfield, sample_nearest(lungs.values, grid.indices_in(lungs.grid)) > 0, _COARSE_STEP_MM)
    shown, margin = np.vstack([Volume(body, grid).points(), points]), step * np.array([1, 3, 3])
    return np.maximum(shown.min(axis=0) - margin, first), np.minimum(shown.max(axis=0) + margin, last)


def _scan_in(scan: Volume, indices: np.ndarray) -> np.ndarray:
    """Sample a scan, with NaN outside it."""
    return sample_linear(scan.values, indices, np.nan)[0]


def _near(volume: Volume, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Cut out the voxels around a slice, and the indices of its pixels in them."""
    slab = volume.cropped(volume.grid.box_around(grid.corners()))
    return np.ascontiguousarray(slab.values), grid.indices_in(slab.grid)


def _mask_in(mask: Volume, grid: Grid) -> np.ndarray:
    values, indices = _near(mask, grid)
    return sample_linear((values != 0).view(np.uint8), indices, 0)[0] >= 0.5


def _outline(mask: np.ndarray, pixels: int) -> np.ndarray:
    return ndimage.binary_dilation(mask, iterations=pixels) & ~mask
