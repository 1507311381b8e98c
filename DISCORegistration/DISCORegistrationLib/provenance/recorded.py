"""Whether a scan in the scene is the one that a result.json describes."""

import zlib
from itertools import product
from typing import Any

import numpy as np

from DISCOLogic.host import collected, tells_of_new_grid

from .. import Node, images
from ..images import Volume
from . import acquisition, fingerprints

_SAME_PLACE_MM = 0.25  # Two readers of one DICOM series differ by the rounding of its positions.
_OFFSETS_HU = (0, 1024, 1000)  # What the engine may have subtracted.


def contradicts(summary: dict[str, Any], side: str, node: Node, ignoring: Node) -> bool:
    """Tell whether a scan differs from the one that a record describes.

    False also where there is no telling: the engine resampled the scan, or an early release kept no checksum.
    """
    if any(f"{side} scan" in warning and tells_of_new_grid(warning) for warning in summary["warnings"]):
        return False
    if not fingerprints.hasVoxels(node):
        return True
    source = summary["inputs"][side]
    with collected(hold=True):
        scan = fingerprints.upright(acquisition.placedScan(images.ofNode(node), node, ignoring, ""))
    expected = fingerprints.upright(_gridOf(source))
    if scan.array.shape != expected.array.shape:
        return True
    corners = np.array([[*corner, 1] for corner in product(*((0, count - 1) for count in scan.array.shape[::-1]))])
    if np.abs(corners @ (scan.ijkToRas - expected.ijkToRas).T).max() > _SAME_PLACE_MM:
        return True
    stated = source.get("voxel_checksum")
    return stated is not None and all(_voxelChecksum(scan.array, offset) != stated for offset in _OFFSETS_HU)


def _gridOf(source: dict[str, Any]) -> Volume:
    ijkToRas = np.eye(4)
    ijkToRas[:3, :3] = images.FLIP[:, None] * np.reshape(source["direction"], (3, 3)) * source["spacing_mm"]
    ijkToRas[:3, 3] = images.FLIP * source["origin_mm"]
    return Volume(np.broadcast_to(0, source["size"][::-1]), ijkToRas)


def _voxelChecksum(voxels: np.ndarray, offset: int) -> str:
    """Compute the engine's `voxel_checksum` of stored values.

    Slicer's Python cannot import the reader that computes it.
    """
    checksum = 0
    for plane in voxels.view(np.int16) if voxels.dtype == np.uint16 else voxels:
        hounsfield = np.where(np.isfinite(plane), np.rint(plane.astype(float)) - offset, -1000)
        checksum = zlib.crc32(hounsfield.clip(-1000, 3000).astype("<i2", order="C").data, checksum)
    return f"{checksum:08x}"
