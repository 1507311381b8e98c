"""The body, its cortical bone and its spine. `step` is a voxel's size in an adult's millimetres."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...geometry import components, morphology
from ...norms import AERATED_HU, RIB_MM, SOFT_TISSUE_HU, STEP_MM

_THINNEST_ARM_MM = 30  # a table's rails are thinner
_CORTEX_CONTRAST_HU = 100  # more than muscle has against organs, or noise
_VERTEBRA_RADII_MM = np.arange(11.0, 26.0, 2.0)  # from the upper thoracic spine to the lumbar
_VERTEBRA_HU = (40, 240)  # from muscle to marrow, so that contrast agent counts for no more than bone
_WEDGE_ANGLE = np.radians(25)  # to either side, as far as the lungs' grooves beside the spine
_SPINE_REACH_MM = 70  # from the middle of the body, even with scoliosis
_ARCH_BEHIND_MM = 20  # from the centre of the vertebral body
_SPINE_STIFFNESS = 0.15  # the cost of a slope of 1, where a clear vertebra gains 1


@dataclass(frozen=True)
class Spine:
    """The circle of the vertebral body in each axial slice, in voxels."""

    y: np.ndarray
    x: np.ndarray
    radius: np.ndarray
    evidence_hu: float
    """How much a usual vertebra stands out from what lies in front of it, times the share of bone behind it."""

    def clearance(self, z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Give the distance from the vertebral body and from the wedge behind it, which holds arch and muscles."""
        behind, aside = y - self.y[z], np.abs(x - self.x[z])
        sine, cosine = np.sin(_WEDGE_ANGLE), np.cos(_WEDGE_ANGLE)
        is_beside_wedge = behind * cosine + aside * sine > 0
        return np.where(is_beside_wedge, aside * cosine - behind * sine, np.hypot(behind, aside)) - self.radius[z]


def find_body(hounsfield: np.ndarray, lungs: np.ndarray, step: float) -> np.ndarray:
    """Mark the trunk and the arms, which are thick and soft, once an opening has taken off blankets and cables."""
    tissue = (hounsfield > AERATED_HU) | lungs
    filled = components.fill_holes(morphology.opened(tissue, 1) | lungs, within_slices=True)
    solid = morphology.opened(filled, RIB_MM / 2 / step)  # a table's solid board is no thicker
    parts, thick = components.ConnectedComponents(solid), np.zeros(solid.shape, bool)
    thick[::2, ::2, ::2] = morphology.eroded(solid[::2, ::2, ::2], _THINNEST_ARM_MM / 4 / step)
    is_flesh = 2 * parts.totals(hounsfield < SOFT_TISSUE_HU) > parts.sizes()
    return parts.to_mask(is_flesh & (parts.totals(thick) > 0)) | lungs


def cortical_bone(hounsfield: np.ndarray, step: float) -> np.ndarray:
    """Mark what is bright and thin, by a white top-hat. Organs and vessels with contrast agent are thick."""
    dense = np.maximum(hounsfield, _VERTEBRA_HU[0]).astype(np.int16, "C")
    reach = max(round(RIB_MM / 2 / step), 1)
    opening = _extreme_in_cube(_extreme_in_cube(dense, np.minimum, reach), np.maximum, reach)
    return dense - opening > _CORTEX_CONTRAST_HU


def _extreme_in_cube(values: np.ndarray, extreme: np.ufunc, reach: int) -> np.ndarray:
    """Take the minimum or maximum around each voxel, by shifts of the padded, flat array, which are quick."""
    padded = np.pad(values, reach, mode="edge")
    flat, spare = padded.ravel(), np.empty(padded.size, padded.dtype)
    for stride in np.array(padded.strides) // padded.itemsize:
        width = 1
        while growth := min(width, 2 * reach + 1 - width):
            shift = growth * stride
            extreme(flat[:-shift], flat[shift:], out=spare[:-shift])
            flat, spare, width = spare, flat, width + growth
    return flat.reshape(padded.shape)[tuple(map(slice, values.shape))]


def find_spine(hounsfield: np.ndarray, cortex: np.ndarray, middle: np.ndarray, step: float) -> Spine:
    """Follow a bright half circle with a vertebral arch behind it, which the aorta lacks, from slab to slab.

    A slab is as high as a rib, and so thicker than a disc. The arch is about two ribs wide.
    """
    reach, slab = round(_SPINE_REACH_MM / step), max(round(RIB_MM / step), 1)
    top, left = max(int(middle[1]) - reach // 2, 0), max(int(middle[2]) - reach, 0)
    window = np.s_[:, top : top + 3 * reach, left : left + 2 * reach]
    starts = np.arange(0, len(hounsfield), slab)
    counts = np.diff(starts, append=len(hounsfield))
    bright, bone = (
        np.add.reduceat(part, starts, dtype=np.float32) / counts[:, None, None].astype(np.float32)
        for part in (np.clip(hounsfield[window], *_VERTEBRA_HU) - _VERTEBRA_HU[0], cortex[window])
    )
    edges = _half_circle_edges(bright, step)
    arch = ndimage.gaussian_filter(bone, (1, RIB_MM / step, RIB_MM / step), mode="nearest")
    arch = arch.take(np.arange(arch.shape[1]) + round(_ARCH_BEHIND_MM / step), axis=1, mode="clip")
    gain = edges.max(axis=0).clip(0) * arch
    y, x = _best_path(gain / max(np.median(gain.max(axis=(1, 2))), 1e-6), _SPINE_STIFFNESS / slab**2)
    along = ndimage.gaussian_filter1d(edges[:, np.arange(len(y)), y, x], 2, mode="nearest")
    radius = _VERTEBRA_RADII_MM[along.argmax(axis=0)] / step
    slices, centres = np.arange(len(hounsfield)), starts + (counts - 1) / 2
    evidence_hu = float(np.median(gain[np.arange(len(y)), y, x]))
    y, x, radius = (
        ndimage.gaussian_filter1d(np.interp(slices, centres, values), slab, mode="nearest")
        for values in (y + top, x + left, radius)
    )
    return Spine(y, x, radius, evidence_hu)


def _half_circle_edges(slabs: np.ndarray, step: float) -> np.ndarray:
    """Measure, for each radius and centre, how much brighter it is just inside the circle's front than outside."""
    size = [fft.next_fast_len(length + int(_VERTEBRA_RADII_MM[-1] / step) + 4, True) for length in slabs.shape[1:]]
    y, x = np.ix_(*(fft.fftfreq(length, 1 / (length * step)).astype(np.float32) for length in size))
    spectrum, distance, width = fft.rfft2(slabs, size), np.hypot(y, x), max(step, STEP_MM)
    edges = []
    for radius in _VERTEBRA_RADII_MM.tolist():
        inner, outer = (
            np.exp(-np.square((distance - radius - side) / width)) * (y < 0.3 * distance) for side in (-width, width)
        )
        edges.append(fft.irfft2(spectrum * fft.rfft2(inner / inner.sum() - outer / outer.sum()).conj(), size))
    return np.stack(edges)[..., : slabs.shape[1], : slabs.shape[2]]


def _best_path(gain: np.ndarray, stiffness: float) -> np.ndarray:
    """Dynamic programming: the (y, x) in each slab with the most gain in all, less a cost of each step's square."""
    y, x = (np.arange(length) for length in gain.shape[1:])
    totals, cost = [gain[0]], stiffness * np.square(np.arange(-6, 7))
    for slab in gain[1:]:
        across = ndimage.grey_dilation(totals[-1], structure=-cost[None])
        totals.append(slab + ndimage.grey_dilation(across, structure=-cost[:, None]))
    path = [np.unravel_index(totals.pop().argmax(), gain.shape[1:])]
    for total in reversed(totals):
        reached = total - stiffness * (np.square(y - path[-1][0])[:, None] + np.square(x - path[-1][1]))
        path.append(np.unravel_index(reached.argmax(), total.shape))
    return np.array(path[::-1]).T
