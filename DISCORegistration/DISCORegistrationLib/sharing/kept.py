"""What the scene keeps of a result folder besides the nodes, and the checksums that tell whether those were edited.

It is in the result's record: hidden nodes would not do, as Slicer's Save dialog leaves them out.
"""

import base64
import zlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import slicer

from DISCOLogic.host import layout, storable_record

from .. import appearance, stored
from ..images import Volume
from ..results import ResultNodes
from . import privacy

FILES = (*layout.MASKS.values(), layout.CHEST_PARTS, *layout.KEYPOINTS.values())
_SAME_PLACE_MM = 1e-4

Content = TypeVar("Content", Volume, str)


class Kept:
    """Gathered while a folder is read, and stored when its nodes are filled."""

    def __init__(self, folder: Path, record: dict[str, Any]) -> None:
        """Gather what a scene must keep of a folder.

        `record` is the folder's own. Its warnings name nothing, where those in the scene name nodes.
        """
        self._files = {name: _packed((folder / name).read_bytes()) for name in FILES if (folder / name).is_file()}
        self._warnings = storable_record(record).get("warnings", [])
        self._hidden: dict[str, list[str]] = {}

    def noteHidden(self, role: str, inFile: np.ndarray, shown: np.ndarray) -> None:
        """Keep the few voxels at a map's edge that cannot be told from the node's."""
        planes = (_asInFile(role, plane) for plane in shown)
        differs = [(a != b) & ~(np.isnan(a) & np.isnan(b)) for a, b in zip(inFile, planes, strict=True)]
        places = np.flatnonzero(differs)
        steps, values = np.diff(places, prepend=0).astype("<i8"), inFile.ravel()[places].astype("<f4")
        self._hidden[role] = [_packed(steps.tobytes()), _packed(values.tobytes())]

    def store(self, result: ResultNodes, contents: dict[str, Any]) -> None:
        checksums = {
            role: (_checksum(each), _place(each)) for role, each in contents.items() if isinstance(each, Volume | str)
        }
        values = {"Files": self._files, "Voxels": self._hidden, "Checksums": checksums, "Warnings": self._warnings}
        with slicer.util.NodeModify(result.record):
            for name, value in values.items():
                stored.put(result.record, f"kept{name}", value)


def exists(result: ResultNodes) -> bool:
    """Tell whether the scene kept a result's files. One of the first release did not."""
    return bool(result.record.GetParameter("keptChecksums"))


def files(result: ResultNodes) -> dict[str, bytes]:
    packed = stored.get(result.record, "keptFiles", {})
    return {name: _unpacked(packed[name]) for name in FILES if name in packed}


def warnings(result: ResultNodes) -> list[str]:
    """Give the result's warnings without the scene's names."""
    if exists(result):
        return stored.get(result.record, "keptWarnings")
    return [privacy.withoutNames(sentence) for sentence in result.warnings]


def unedited(result: ResultNodes, role: str, content: Content) -> Content | None:
    """Give a node's content as it was put there, or None if it has been edited since."""
    if not exists(result):
        return content
    then = stored.get(result.record, "keptChecksums").get(role)
    # Slicer reverses the slices of a left-handed volume when it loads a scene.
    for candidate in [content] if isinstance(content, str) else [content, _reversed(content)]:
        place = _place(candidate)
        if then and np.allclose(then[1], place, rtol=0, atol=_SAME_PLACE_MM) and then[0] == _checksum(candidate):
            return candidate
    return None


def restored(result: ResultNodes, role: str, shown: Volume) -> Volume:
    """Give a map as its file had it."""
    array = _asInFile(role, shown.array)
    if hidden := stored.get(result.record, "keptVoxels", {}).get(role):
        steps, values = map(_unpacked, hidden)
        array.put(np.frombuffer(steps, "<i8").cumsum(), np.frombuffer(values, "<f4"))
    return shown._replace(array=array)


def _asInFile(role: str, shown: np.ndarray) -> np.ndarray:
    values = shown.copy()
    values[shown == appearance.outsideValue(role)] = 0
    if values.dtype.kind == "f":
        values[shown == appearance.UNKNOWN] = np.nan
    return values


def _reversed(volume: Volume) -> Volume:
    flip = np.diag([1.0, 1, -1, 1])
    flip[2, 3] = len(volume.array) - 1
    return Volume(volume.array[::-1], volume.ijkToRas @ flip)


def _place(content: Volume | str) -> list[float]:
    return [] if isinstance(content, str) else content.ijkToRas.ravel().tolist()


def _checksum(content: Volume | str) -> int:
    """Saving a scene may change line ends, the type of the values and the sign of 0."""
    if isinstance(content, str):
        return zlib.crc32(" ".join(content.split()).encode(errors="replace"))
    checksum = zlib.crc32(str(content.array.shape).encode())
    for plane in content.array:
        checksum = zlib.crc32((plane.astype("<f4") + np.float32(0)).tobytes(), checksum)
    return checksum


def _packed(content: bytes) -> str:
    return base64.urlsafe_b64encode(zlib.compress(content)).decode()


def _unpacked(text: str) -> bytes:
    return zlib.decompress(base64.urlsafe_b64decode(text))
