"""What is to be registered: checked, and written to files as it appears in the scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import slicer

from DISCOLogic import InputError
from DISCOLogic.host import collected, warn

from . import BREATH, Node, images, lungs
from .images import Volume
from .provenance import acquisition, patients


@dataclass(frozen=True)
class Scan:
    """One side of a registration."""

    side: str
    volume: Node
    segmentation: Node = None
    segments: Sequence[str | int] | None = None
    landmarks: Node = None

    @property
    def nodes(self) -> list[Node]:
        return [node for node in (self.volume, self.segmentation, self.landmarks) if node]

    def check(self) -> None:
        breath = BREATH[self.side]
        checkScan(self.volume, f"{breath} scan")
        if self.segmentation is not None:
            if _isA(self.segmentation, "vtkMRMLScalarVolumeNode"):
                checkVoxels(self.segmentation, f"{breath} label map")
            elif not _isA(self.segmentation, "vtkMRMLSegmentationNode"):
                raise InputError(f"The {breath} lungs must be a segmentation node or a label map node, or None.")
            lungs.picked(self.segmentation, self.segments)
        if self.landmarks is not None and not _isA(self.landmarks, "vtkMRMLMarkupsNode"):
            raise InputError(f"The {breath} landmarks must be a markups node, or None.")


def checkScan(volume: Node, role: str) -> None:
    if volume is None:
        raise InputError(f"Choose the {role}.")
    if not _isA(volume, "vtkMRMLScalarVolumeNode") or volume.IsA("vtkMRMLLabelMapVolumeNode"):
        raise InputError(f"The {role} is not a scalar volume node. Load the CT with slicer.util.loadVolume.")
    checkVoxels(volume, role)


def _isA(node: object, nodeClass: str) -> bool:
    return isinstance(node, getattr(slicer, nodeClass))


def checkVoxels(volume: Node, role: str) -> None:
    image = volume.GetImageData()
    if not image or not image.GetPointData().GetScalars() or not image.GetNumberOfPoints():
        raise InputError(f"The {role} '{volume.GetName()}' holds no image. Choose another.")
    if image.GetNumberOfScalarComponents() != 1:
        raise InputError(f"The {role} '{volume.GetName()}' has several values a voxel. Choose one with a single value.")


def check(fixed: Scan, moving: Scan) -> None:
    fixed.check()
    moving.check()
    if (fixed.landmarks is None) != (moving.landmarks is None):
        raise InputError("Choose landmarks for both scans, or for neither.")


def patientWarnings(fixed: Scan, moving: Scan) -> list[str]:
    kinds = {"volume": "scan", "segmentation": "lung mask", "landmarks": "landmarks"}
    return patients.mixed(
        {f"{BREATH[scan.side]} {kinds[kind]}": getattr(scan, kind) for kind in kinds for scan in (fixed, moving)}
    )


def placedScan(volume: Node, ignoring: Node = None) -> Volume:
    with collected(hold=True):
        return acquisition.placedScan(images.ofNode(volume), volume, ignoring, "The scan")


class Files:
    """Writes the inputs of `disco register` to a folder.

    `ignoring` is the transform that this run will replace: an input under it is taken where it was before.
    """

    def __init__(self, fixed: Scan, moving: Scan, folder: Path, ignoring: Node) -> None:
        self.scans: list[Path] = []
        self.options: list[object] = []
        self.nodeNames: dict[Path, str] = {}
        self.warnings: list[str] = []
        """They name nodes, so only the scene may hold them. The notices of this class name none."""
        for sentence in patientWarnings(fixed, moving):
            warn("two_patient_ids", sentence)
        self._folder, self._ignoring = folder, ignoring
        self._valueByName: dict[str, int] = {}
        for scan in (fixed, moving):
            volume = acquisition.placedScan(images.ofNode(scan.volume), scan.volume, ignoring, f"The {scan.side} scan")
            self.scans.append(self._path(f"{scan.side}-scan.nrrd", scan.volume))
            images.write(self.scans[-1], volume, patients.header(scan.volume))
            if scan.segmentation:
                self._writeLungs(scan, volume)
            if scan.landmarks:
                path = self._path(f"{scan.side}-landmarks.txt", scan.landmarks)
                np.savetxt(path, _placedPoints(scan.landmarks, ignoring) * images.FLIP, fmt="%.6f")
                self.options += [f"--{scan.side}-landmarks", path]

    def _path(self, fileName: str, node: Node) -> Path:
        self.nodeNames[self._folder / fileName] = node.GetName()
        return self._folder / fileName

    def _writeLungs(self, scan: Scan, volume: Volume) -> None:
        node = scan.segmentation
        chosen, found = lungs.picked(node, scan.segments), lungs.parts(node)
        mask, labels = lungs.labelled(node, chosen, self._valueByName)
        mask = images.placed(mask, images.placement(node, self._ignoring), labels=True)
        path = self._path(f"{scan.side}-lungs.seg.nrrd", node)
        images.write(path, _uncropped(mask, volume), _segmentHeader(labels))
        self.options += [f"--{scan.side}-mask", path]
        # Without a pick, the engine makes sure that every label lies on lung.
        if scan.segments is not None or lungs.calledLung(found):
            self.options += [f"--{scan.side}-labels={value}" for value in labels]
        if scan.segments is None and len(chosen) < len(found):
            titles = ", ".join(f"'{part.title}'" for part in chosen)
            self.warnings.append(f"Of the {len(found)} parts of '{node.GetName()}', {titles} were taken as the lungs.")


def _uncropped(mask: Volume, scan: Volume) -> Volume:
    """Undo Slicer's cropping of segments.

    Padded back to the scan's grid, they draw no warning that they lie on another.
    """
    toScan = np.linalg.solve(scan.ijkToRas, mask.ijkToRas)
    if np.allclose(toScan, np.rint(toScan), atol=0.01) and np.isclose(abs(np.linalg.det(toScan)), 1, atol=1e-3):
        padded = images.resampled(mask, scan.ijkToRas, scan.array.shape, nearest=True)
        if np.count_nonzero(padded.array) == np.count_nonzero(mask.array):
            return padded
    return mask


def _segmentHeader(labels: dict[int, str]) -> dict[str, str]:
    header: dict[str, str] = {}
    for index, (value, name) in enumerate(labels.items() if any(labels.values()) else ()):
        fields = {"ID": f"Segment_{value}", "Name": " ".join(name.split()), "LabelValue": str(value), "Layer": "0"}
        header |= {f"Segment{index}_{key}": text for key, text in fields.items()}
    return header


def _placedPoints(markups: Node, ignoring: Node) -> np.ndarray:
    if markups.GetNumberOfDefinedControlPoints() != markups.GetNumberOfControlPoints():
        raise InputError(f"Some points of '{markups.GetName()}' have not been placed. Place or delete them.")
    transform = images.placement(markups, ignoring)
    points = slicer.util.arrayFromMarkupsControlPoints(markups)
    return np.reshape([transform.TransformPoint(point) for point in points], (-1, 3))
