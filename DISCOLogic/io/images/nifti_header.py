"""The fields of a NIfTI-1 or NIfTI-2 header that place and decode its voxels.

nibabel reads them too, and the tests hold the two to each other. But its import takes longer than reading a scan.
"""

from dataclasses import dataclass

import numpy as np

# Each field's length, and its type and offset in the first and in the second version.
_FIELDS = {
    "header_bytes": ((), ("i4", 0), ("i4", 0)),
    "dim": ((8,), ("i2", 40), ("i8", 16)),
    "datatype": ((), ("i2", 70), ("i2", 12)),
    "pixdim": ((8,), ("f4", 76), ("f8", 104)),
    "vox_offset": ((), ("f4", 108), ("i8", 168)),
    "scl_slope": ((), ("f4", 112), ("f8", 176)),
    "scl_inter": ((), ("f4", 116), ("f8", 184)),
    "xyzt_units": ((), ("u1", 123), ("i4", 500)),
    "qform_code": ((), ("i2", 252), ("i4", 344)),
    "sform_code": ((), ("i2", 254), ("i4", 348)),
    "quatern": ((3,), ("f4", 256), ("f8", 352)),
    "qoffset": ((3,), ("f4", 268), ("f8", 376)),
    "srow": ((3, 4), ("f4", 280), ("f8", 400)),
}
_HEADER_BYTES = {1: 348, 2: 540}
_EXTENSION_FLAG_BYTES = 4
_NUMBERS = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_OTHER_TYPES = (0, 1, 32, 128, 255, 1536, 1792, 2048, 2304)


@dataclass(frozen=True, eq=False)
class NiftiHeader:
    """It is indexed by the standard's names. A field that is not valid raises ValueError where it is decoded."""

    fields: np.ndarray
    version: int
    byte_order: str
    has_voxels: bool
    """They follow in the same file."""

    @classmethod
    def of(cls, start: bytes) -> "NiftiHeader | None":
        """From the start of a file. None if it is something else, and EOFError if it is too short."""
        if (magic := start[4:8]) in (b"n+2\0", b"ni2\0"):
            version = 2
        elif (magic := start[344:348]) in (b"n+1\0", b"ni1\0"):
            version = 1
        else:
            return None
        if len(start) < _HEADER_BYTES[version]:
            raise EOFError
        little, big = (np.frombuffer(start, _layout(version, order), 1).reshape(()) for order in "<>")
        axes = little["dim"][0]
        is_big = big["header_bytes"] == _HEADER_BYTES[version] if axes == 0 else not 1 <= axes <= 7
        return cls(big if is_big else little, version, ">" if is_big else "<", magic.startswith(b"n+"))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.fields[name]

    def size(self) -> list[int]:
        return [int(count) for count in self["dim"][1 : 1 + np.clip(self["dim"][0], 0, 7)]]

    def voxel_type(self) -> np.dtype | None:
        """None unless a voxel is one real number of at most 64 bits."""
        code = int(self["datatype"])
        if code not in (*_NUMBERS, *_OTHER_TYPES):
            raise ValueError(f"no datatype has the code {code}")
        return np.dtype(self.byte_order + _NUMBERS[code]) if code in _NUMBERS else None

    def voxel_offset(self) -> int:
        offset = int(self["vox_offset"])
        return max(offset, _HEADER_BYTES[self.version] + _EXTENSION_FLAG_BYTES) if self.has_voxels else offset

    def sform(self) -> np.ndarray:
        """The matrix (3, 4) from indices to RAS."""
        return self["srow"].astype(float)

    def qform(self) -> np.ndarray:
        """Likewise, from the quaternion and the voxel size."""
        vector = self["quatern"].astype(np.longdouble)
        square = np.longdouble(1 - vector @ vector)
        if abs(square) < 3 * np.finfo(self["quatern"].dtype).eps:
            square = np.longdouble(0)  # a half turn, but for rounding
        elif square < 0:
            raise ValueError("the quaternion is longer than 1")
        b, c, d = vector
        cross = np.array([[0, -d, c], [d, 0, -b], [-c, b, 0]])
        rotation = np.eye(3) + 2 * (np.sqrt(square) * cross + cross @ cross) / (square + vector @ vector)
        spacing = np.abs(self["pixdim"][1:4]) * (1, 1, -1 if self["pixdim"][0] < 0 else 1)
        return np.column_stack([rotation * spacing, self["qoffset"]]).astype(float)


def _layout(version: int, byte_order: str) -> np.dtype:
    places = {name: (shape, *versions[version - 1]) for name, (shape, *versions) in _FIELDS.items()}
    formats = [np.dtype((byte_order + kind, shape)) for shape, kind, _ in places.values()]
    return np.dtype({"names": list(places), "formats": formats, "offsets": [place[2] for place in places.values()]})
