"""A coarse breath with hysteresis, and the files in which people bring a 4DCT."""

import functools
import gzip

import numpy as np
import pydicom
import SimpleITK as sitk
from scipy.ndimage import map_coordinates

from DISCOLogic.phantom.breathing import breathing_phantom
from DISCOLogic.scan.acquisition.ct import read_ct
from DISCOLogic.scan.phases.finding import find_phases
from Testing.input_files import assert_same_image, dicom_slice, heard, like, voxels


@functools.cache
def breath(count=10, *, lead=0.08, scale=1.0):
    """Phases from the inhale on. The wall leads the diaphragm by `lead` of a breath. They are shared: change none."""
    inhale = breathing_phantom(spacing_mm=(7, 7, 12), scale=scale, noise_hu=(0, 0)).fixed
    values, random = voxels(inhale).astype(float), np.random.default_rng(0)
    z, y, x = np.indices(values.shape, float)
    phases = []
    for time in np.arange(count) / count:
        diaphragm, wall = np.sin(np.pi * np.array([time, time + lead])) ** 2
        places = z - 0.07 * diaphragm * (z.max() - z), y - 0.03 * wall * (y.max() - y), x
        moved = map_coordinates(values, places, order=1, mode="nearest") + random.normal(0, 15, values.shape)
        phases.append(like(inhale, np.rint(moved).clip(-1024).astype(np.int16)))
    return tuple(phases)


def found(sources):
    with heard() as warnings:
        found = find_phases(sources)
    return found, " ".join(warnings)


def assert_phases_are(phases, images):
    for phase, image in zip(phases, images, strict=True):
        assert_same_image(read_ct(phase.source, name="phase", series=phase.series, opener=phase.opener).image(), image)


def write_files(folder, images, names):
    for image, name in zip(images, names, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        sitk.WriteImage(image, folder / name)
    return [folder / name for name in names]


def write_sequence(path, images, *, list_axis=3, values="", unit="", encoding="gzip", endian="little"):
    """As Slicer saves a volume sequence: older versions with the list axis first, and newer ones with it last."""

    def line(spatial, own):
        return " ".join([*spatial[:list_axis], own, *spatial[list_axis:]])

    steps = [f"({x},{y},{z})" for x, y, z in np.diag(images[0].GetSpacing())]
    header = [
        "NRRD0005",
        "type: short",
        "dimension: 4",
        "space: left-posterior-superior",
        "sizes: " + line(list(map(str, images[0].GetSize())), str(len(images))),
        "space directions: " + line(steps, "none"),
        "kinds: " + line(["domain"] * 3, "list"),
        *(["units: " + line(['""'] * 3, f'"{unit}"')] if unit else []),
        f"endian: {endian}",
        f"encoding: {encoding}",
        "space origin: ({},{},{})".format(*images[0].GetOrigin()),
        f"axis {list_axis} index values:={values}",
    ]
    stacked = np.stack(list(map(voxels, images)), 3 - list_axis).astype(">i2" if endian == "big" else "<i2")
    content = " ".join(map(str, stacked.ravel())).encode() if encoding == "ascii" else stacked.tobytes()
    path.write_bytes(
        "\n".join([*header, "", ""]).encode() + (gzip.compress(content, 1) if encoding == "gzip" else content)
    )
    return path


def write_enhanced(path, images, percentages=None, **tags):
    """One multi-frame file. With percentages, it has all phases of a slice before those of the next."""

    def item(**content):
        dataset = pydicom.Dataset()
        dataset.update(content)
        return [dataset]

    dataset, groups = dicom_slice(images[0], 0, **tags), []
    stored = np.stack([voxels(image) + 1024 for image in images], 1).astype(np.uint16)
    dataset.set_pixel_data(stored.reshape(-1, *stored.shape[2:]), "MONOCHROME2", 16)
    for index, phase in np.ndindex(stored.shape[:2]):
        position = [round(value, 4) for value in images[0].TransformIndexToPhysicalPoint((0, 0, index))]
        groups += item(PlanePositionSequence=item(ImagePositionPatient=position))
        if percentages:
            groups[-1].RespiratorySynchronizationSequence = item(NominalPercentageOfRespiratoryPhase=percentages[phase])
    dataset.PerFrameFunctionalGroupsSequence = groups
    dataset.save_as(path, enforce_file_format=True)
    return path
