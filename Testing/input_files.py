"""Makes the files that people bring, from a clean image."""

from contextlib import contextmanager

import nibabel
import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom import uid

from DISCOLogic.io.points.landmarks import read_named_points
from DISCOLogic.runtime.notices import collected

PATIENT = {"PatientName": "Quixote^Alonso", "PatientID": "PX48151623", "PatientBirthDate": "19470929"}
STUDY_DATE = "20190314"


@contextmanager
def heard():
    """Give a list that has the texts of the block's notices once the block has ended."""
    texts = []
    with collected(hold=True) as notices:
        yield texts
    texts += [notice.text for notice in notices]


def read_points(source, *, name, scan=None, convention=None):
    return read_named_points(source, name=name, scan=scan, convention=convention)[0]


def voxels(image):
    return sitk.GetArrayFromImage(image)


def like(image, array):
    """An image of `array` on the grid of `image`."""
    new = sitk.GetImageFromArray(array, isVector=array.ndim == 4)
    new.CopyInformation(image)
    return new


def shifted(image, millimetres):
    new = sitk.Image(image)
    new.SetOrigin(np.add(image.GetOrigin(), millimetres).tolist())
    return new


def assert_same_image(image, clean, *, millimetres=1e-3, values=0):
    assert image.GetSize() == clean.GetSize()
    for corner in np.vstack([np.zeros(3), np.diag(clean.GetSize())]).astype(int).tolist():
        places = [each.TransformIndexToPhysicalPoint(corner) for each in (image, clean)]
        np.testing.assert_allclose(*places, atol=millimetres, rtol=0)
    assert np.abs(voxels(image).astype(float) - voxels(clean)).max() <= values


def ras_affine(image):
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing(), image.GetOrigin()
    return np.diag([-1, -1, 1, 1]) @ affine


def nifti(image, array=None, affine=None, kind=nibabel.Nifti1Image):
    """With an sform alone, as nibabel saves it."""
    return kind((voxels(image) if array is None else array).T, ras_affine(image) if affine is None else affine)


def dicom_slice(image, index, **tags):
    direction = np.reshape(image.GetDirection(), (3, 3))
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.SOPClassUID = uid.CTImageStorage
    stored = np.clip(sitk.GetArrayViewFromImage(image)[index] + 1024, 0, None).astype(np.uint16)
    dataset.set_pixel_data(stored, "MONOCHROME2", 16)
    number = tags.get("SeriesNumber", 1)
    position = image.TransformIndexToPhysicalPoint((0, 0, index))
    dataset.update(
        {
            **PATIENT,
            "StudyDate": STUDY_DATE,
            "Modality": "CT",
            "SeriesNumber": number,
            "SeriesInstanceUID": f"2.25.{STUDY_DATE}.{number}",
            "ImagePositionPatient": [f"{value:.5f}" for value in position],
            "ImageOrientationPatient": [f"{value:.8f}" for value in direction.T[:2].ravel()],
            "PixelSpacing": [f"{value:.8f}" for value in image.GetSpacing()[1::-1]],
            "RescaleIntercept": -1024,
            "RescaleSlope": 1,
            **tags,
        }
    )
    return dataset


def write_dicom(image, folder, *, slices=None, prefix="", **tags):
    """A series with no extensions, whose file names are in no useful order. Returns the files in slice order."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for index in range(image.GetDepth()) if slices is None else slices:
        paths.append(folder / f"{prefix}IM{index * 37 % 1009}")
        dicom_slice(image, index, **tags).save_as(paths[-1], enforce_file_format=True)
    return paths


def segmentation(grid, segments):
    """A Slicer segmentation from (name, layer, value, region) entries."""
    layers = np.zeros((*grid.GetSize()[::-1], 1 + max(layer for _, layer, _, _ in segments)), np.uint8)
    for _, layer, value, region in segments:
        layers[region, layer] = value
    image = like(grid, layers if layers.shape[3] > 1 else layers[..., 0])
    for number, (name, layer, value, _) in enumerate(segments):
        for key, text in {"Name": name, "Layer": layer, "LabelValue": value}.items():
            image.SetMetaData(f"Segment{number}_{key}", str(text))
    return image
