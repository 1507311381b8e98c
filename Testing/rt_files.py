"""Makes radiotherapy's DICOM files and reads them back, with none of the package's code. Points are x, y, z."""

import json
import shutil
import subprocess
from pathlib import Path

import highdicom
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from matplotlib.path import Path as Polygon
from pydicom import uid
from pydicom.sr.coding import Code

from Testing import format_one, input_files
from Testing import known_maps as maps

AXES = {
    "supine": np.eye(3),
    "prone": np.diag([-1.0, -1.0, 1.0]),
    "feet first": np.diag([-1.0, 1.0, -1.0]),
    "oblique": maps.Rotation.from_euler("xyz", (12, -8, 20), degrees=True).as_matrix(),
}
PLAN_UID = uid.generate_uid(None)


def item(**values):
    dataset = pydicom.Dataset()
    dataset.update(values)
    return dataset


def to_moving(points):
    """The transform of `write_result`."""
    return points @ np.array([[0.95, 0.04, 0], [-0.03, 1.0, 0.05], [0.02, 0, 0.9]]).T + (3, -2, 4)


def to_fixed(points):
    shift = to_moving(np.zeros(3))
    return (points - shift) @ np.linalg.inv(to_moving(np.eye(3)) - shift)


def make_scan(axes="supine", seed=0, size=(64, 56, 36), spacing=(1.25, 1.5, 2.0)):
    steps = AXES[axes] * spacing
    image = sitk.GetImageFromArray(np.random.default_rng(seed).integers(-1000, 200, size[::-1]).astype(np.int16))
    image.SetSpacing(spacing)
    image.SetDirection(AXES[axes].ravel())
    image.SetOrigin(-steps @ (np.array(size) - 1) / 2)
    return image


def centres(image):
    return maps.voxel_centres(maps.Grid.of(image)).reshape(*image.GetSize()[::-1], 3)


def write_scan(image, folder, **tags):
    """A CT series with a study, a series and a frame of its own. Returns its slices' datasets."""
    own = {f"{name}UID": uid.generate_uid(None) for name in ("StudyInstance", "SeriesInstance", "FrameOfReference")}
    empty = dict.fromkeys(("PatientSex", "StudyTime", "StudyID", "AccessionNumber", "Manufacturer"), "")
    tags = {**own, **empty, "SliceThickness": image.GetSpacing()[2], "ImageType": ["ORIGINAL", "PRIMARY"], **tags}
    return [pydicom.dcmread(path) for path in input_files.write_dicom(image, folder, **tags)]


def write_result(folder, scans, paths, **record):
    """As the first release wrote it, with the transform `to_moving`, but with the scans' checksums."""
    from DISCOLogic.geometry.volume import Volume
    from DISCOLogic.scan.acquisition.ct import voxel_checksum

    format_one.write(folder)
    sitk.WriteImage(maps.field_of(to_moving, "mirrored"), folder / "displacement.nrrd")
    inputs = json.loads((folder / "result.json").read_text())["inputs"]
    for role, scan in scans.items():
        grid = zip(("size", "spacing_mm", "origin_mm", "direction"), maps.Grid.of(scan).to_itk(), strict=True)
        inputs[role] = {"path": str(paths[role]), **dict(grid), "voxel_checksum": voxel_checksum(Volume.of(scan))}
    transform = sitk.DisplacementFieldTransform(sitk.Cast(maps.field_of(to_moving), sitk.sitkVectorFloat64))
    sitk.WriteImage(
        sitk.Resample(scans["moving"], scans["fixed"], transform, defaultPixelValue=-1000), folder / "warped.nrrd"
    )
    format_one.change_record(folder, inputs=inputs, **{"region": "chest", **record})


def forget_checksums(folder=Path("result")):
    inputs = json.loads((folder / "result.json").read_text())["inputs"]
    for role in ("fixed", "moving"):
        del inputs[role]["voxel_checksum"]
    format_one.change_record(folder, inputs=inputs)


def _new(kind, modality, scan):
    keywords = ("SpecificCharacterSet", "PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID")
    dataset = item(**{keyword: scan.get(keyword) for keyword in keywords if keyword in scan})
    dataset.update(item(SOPClassUID=kind, Modality=modality, SOPInstanceUID=uid.generate_uid(None)))
    dataset.SeriesInstanceUID = uid.generate_uid(None)
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return dataset


def _save(dataset, path, tags):
    dataset.update(tags)
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


def ramp(points):
    """A dose in Gy that linear interpolation reproduces."""
    return 30 + points @ (0.1, -0.15, 0.2)


def write_dose(path, scan, dose=ramp, *, offsets=range(0, 101, 5), axes="supine", beam=None, plan=PLAN_UID, **tags):
    """On a grid of 4 × 5 mm that is centred on the origin, with planes at `offsets` along its normal."""
    offsets, (along, down, normal) = np.array(offsets, float), AXES[axes].T
    corner = -48 * along - 50 * down - (offsets.min() + offsets.max()) / 2 * normal
    k, j, i = (each[..., None] for each in np.meshgrid(offsets, np.arange(21), np.arange(25), indexing="ij"))
    values = dose(corner + 4 * i * along + 5 * j * down + k * normal)
    dataset = _new(uid.RTDoseStorage, "RTDOSE", scan)
    reference = item(ReferencedSOPClassUID=uid.RTPlanStorage, ReferencedSOPInstanceUID=plan)
    if beam:
        beams = [item(ReferencedBeamNumber=beam)]
        reference.ReferencedFractionGroupSequence = [
            item(ReferencedFractionGroupNumber=1, ReferencedBeamSequence=beams)
        ]
    dataset.update(
        item(
            ImagePositionPatient=(corner + offsets[0] * normal).round(4).tolist(),
            ImageOrientationPatient=np.round([*along, *down], 8).tolist(),
            PixelSpacing=[5, 4],
            GridFrameOffsetVector=(offsets - offsets[0]).tolist(),
            DoseGridScaling=1e-6,
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseSummationType="BEAM" if beam else "PLAN",
            ReferencedRTPlanSequence=[reference],
            NumberOfFrames=len(offsets),
            Rows=21,
            Columns=25,
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=32,
            BitsStored=32,
            HighBit=31,
            PixelRepresentation=int(values.min() < 0),
            PixelData=np.rint(values * 1e6).astype("<i4").tobytes(),
        )
    )
    return _save(dataset, path, tags)


def read_dose(path):
    """In Gy, by pydicom and the standard's rules."""
    dataset = pydicom.dcmread(path)
    offsets, axes = np.array(dataset.GridFrameOffsetVector, float), np.reshape(dataset.ImageOrientationPatient, (2, 3))
    assert offsets[0] == 0 and np.ptp(np.diff(offsets)) < 1e-3
    image = sitk.GetImageFromArray(dataset.pixel_array * np.float32(dataset.DoseGridScaling))
    image.SetOrigin(dataset.ImagePositionPatient)
    image.SetSpacing([*dataset.PixelSpacing[::-1], np.diff(offsets).mean()])
    image.SetDirection(np.column_stack([*axes, np.cross(*axes)]).ravel())
    return image


def sphere(scan, centre, radius, *, step=1, shift=0.0):
    """Its contours on every `step`-th slice of a scan, or on planes `shift` mm beside those."""
    along, down, normal = np.reshape(scan.GetDirection(), (3, 3)).T
    heights = (
        (np.array(scan.GetOrigin()) - centre) @ normal
        + shift
        + np.arange(0, scan.GetDepth(), step) * scan.GetSpacing()[2]
    )
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)[:, None]
    circle = np.cos(angles) * along + np.sin(angles) * down
    return [centre + h * normal + np.sqrt(radius**2 - h**2) * circle for h in heights if abs(h) < radius]


def write_structures(path, scan, structures, *, types=None, **tags):
    """`structures` has each one's contours by its name. A contour is points, or its geometric type and points."""
    dataset = _new(uid.RTStructureSetStorage, "RTSTRUCT", scan)
    frame = dataset.pop("FrameOfReferenceUID").value
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=scan.SeriesInstanceUID)])
    dataset.ReferencedFrameOfReferenceSequence = [item(FrameOfReferenceUID=frame, RTReferencedStudySequence=[study])]
    rois, drawings, observations = [], [], []
    for position, (name, contours) in enumerate(structures.items()):
        number, kind = 3 + 2 * position, (types or {}).get(name, "ORGAN")
        rois.append(item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame))
        typed = [each if isinstance(each, tuple) else ("CLOSED_PLANAR", each) for each in contours]
        entries = [
            item(
                ContourGeometricType=shape,
                NumberOfContourPoints=len(points),
                ContourData=np.round(points, 2).ravel().tolist(),
            )
            for shape, points in typed
        ]
        drawings.insert(0, item(ReferencedROINumber=number, ROIDisplayColor=[255, number, 7], ContourSequence=entries))
        observations.append(item(ObservationNumber=position, ReferencedROINumber=number, RTROIInterpretedType=kind))
    dataset.update(
        item(StructureSetROISequence=rois, ROIContourSequence=drawings, RTROIObservationsSequence=observations)
    )
    dataset.ApprovalStatus = "APPROVED"
    return _save(dataset, path, tags)


def read_contours(path):
    dataset = pydicom.dcmread(path)
    names = {roi.ROINumber: roi.ROIName for roi in dataset.StructureSetROISequence}
    return {
        names[roi.ReferencedROINumber]: [
            np.array(c.ContourData, float).reshape(-1, 3) for c in roi.get("ContourSequence", [])
        ]
        for roi in dataset.ROIContourSequence
    }


def filled(contours, scan):
    """The voxels whose centres lie inside an odd number of contours, each of which must lie on a slice."""
    mask = np.zeros(scan.GetSize()[::-1], bool)
    to_index = np.linalg.inv(np.reshape(scan.GetDirection(), (3, 3)) * scan.GetSpacing())
    for contour in contours:
        indices = (contour - scan.GetOrigin()) @ to_index.T
        z = round(indices[0, 2])
        assert np.abs(indices[:, 2] - z).max() < 0.02
        low, high = indices.min(0).astype(int).clip(0), np.minimum(indices.max(0).astype(int) + 2, scan.GetSize())
        y, x = np.mgrid[low[1] : high[1], low[0] : high[0]]
        mask[z, y, x] ^= Polygon(indices[:, :2]).contains_points(np.c_[x.ravel(), y.ravel()]).reshape(x.shape)
    return mask


def dice(first, second):
    return 2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second))


def write_segmentation(path, slices, masks, kind="BINARY", **tags):
    """`masks` has each segment's array by its name, and `slices` are the scan's datasets in the arrays' order."""
    organ, tissue = Code("123037004", "SCT", "Anatomical Structure"), Code("85756007", "SCT", "Tissue")
    colour = highdicom.color.CIELabColor.from_rgb(200, 100, 50)
    segments = [
        highdicom.seg.SegmentDescription(number, name, organ, tissue, "MANUAL", display_color=colour)
        for number, name in enumerate(masks, 1)
    ]
    for each in slices:
        each.update({key: "" for key in ("PatientSex", "AccessionNumber", "Manufacturer") if key not in each})
    pixels = np.stack(list(masks.values()), axis=-1)
    uids = uid.generate_uid(None), 5, uid.generate_uid(None), 1
    return _save(highdicom.seg.Segmentation(slices, pixels, kind, segments, *uids, "a", "b", "1", "1"), path, tags)


def read_segments(path, slices):
    """By name, each segment's array on the scan's slices, as highdicom reads it."""
    segmentation = highdicom.seg.segread(path)
    pixels = segmentation.get_pixels_by_source_instance(
        [each.SOPInstanceUID for each in slices], assert_missing_frames_are_empty=True
    )
    numbers = segmentation.segment_numbers
    return {segmentation.get_segment_description(n).segment_label: pixels[..., at] for at, n in enumerate(numbers)}


def read_registration(path):
    """From registered points to source points, by the equation of PS3.3 C.20.3.1.1, with the source's entry."""
    dataset = pydicom.dcmread(path)
    registered, entry = dataset.DeformableRegistrationSequence  # the order that common readers take for granted
    assert registered.SourceFrameOfReferenceUID == dataset.FrameOfReferenceUID
    assert "DeformableRegistrationGridSequence" not in registered
    for (matrix,) in (entry.PreDeformationMatrixRegistrationSequence, entry.PostDeformationMatrixRegistrationSequence):
        assert matrix.FrameOfReferenceTransformationMatrix == np.eye(4).ravel().tolist()
    grid = entry.DeformableRegistrationGridSequence[0]
    axes = np.reshape(grid.ImageOrientationPatient, (2, 3))
    vectors = np.frombuffer(grid.VectorGridData, "<f4").reshape(*grid.GridDimensions[::-1], 3)
    field = sitk.GetImageFromArray(vectors.astype(float), isVector=True)
    field.SetOrigin(grid.ImagePositionPatient)
    field.SetSpacing(grid.GridResolution)
    field.SetDirection(np.column_stack([*axes, np.cross(*axes)]).ravel())
    return sitk.DisplacementFieldTransform(field), entry


def read_series(folder):
    """The longest series in a folder, as SimpleITK reads it."""
    reader = sitk.ImageSeriesReader
    series = [reader.GetGDCMSeriesFileNames(str(folder), each) for each in reader.GetGDCMSeriesIDs(str(folder))]
    return sitk.ReadImage(max(series, key=len), sitk.sitkFloat32)


def errors_in(path):
    """What dciodvfy, of Debian's dicom3tools, holds against a file."""
    if not shutil.which("dciodvfy"):
        pytest.skip("needs dciodvfy, which `Testing/run.py --all` installs")
    report = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    lines = report.stderr.splitlines()
    assert report.returncode in (0, 1) and any(line.isalpha() for line in lines), "it names the class that it checked"
    return {line for line in lines if line.startswith("Error")}
