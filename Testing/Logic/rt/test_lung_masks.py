from pathlib import Path
from types import SimpleNamespace

import contourpy
import numpy as np
import pytest

from DISCOLogic import InputError
from DISCOLogic.io.masks.lung_names import pick_lung_structures
from DISCOLogic.scan.acquisition.ct import read_ct
from DISCOLogic.scan.correction import correct
from DISCOLogic.scan.masks.reader import read_mask
from Testing import rt_files as rt
from Testing.input_files import heard, voxels
from Testing.known_lungs import scan_of

pytestmark = pytest.mark.slow


@pytest.fixture
def chest(small, tmp_path):
    slices, labels = rt.write_scan(small.fixed, tmp_path / "ct"), voxels(small.fixed_mask)
    scan = scan_of(read_ct(tmp_path / "ct", name="scan"))

    def traced(mask):
        lines = [
            (z, line) for z, plane in enumerate(mask) for line in contourpy.contour_generator(z=1.0 * plane).lines(0.5)
        ]
        return [
            np.array([small.fixed.TransformContinuousIndexToPhysicalPoint((*p, z)) for p in line]) for z, line in lines
        ]

    def read(path, **options):
        with heard() as warnings:
            mask = read_mask(path, scan, name="mask", scan_source=(tmp_path / "ct", None), **options)
        return {name: mask.labels.values == label for label, name in mask.names.items()}, " ".join(warnings)

    right = (labels > 0) & (rt.centres(small.fixed)[..., 0] < 0)
    return SimpleNamespace(slices=slices, traced=traced, read=read, right=right, left=(labels > 0) & ~right)


@pytest.mark.parametrize(
    ("names", "lungs"),
    [
        (["Cord_c00", "RLung_c00", "LLung_c00"], ["RLung_c00", "LLung_c00"]),
        (["Lungs", "Lung_L+5mm", "Lung_L", "Lung_R_PRV", "Lung_R", "Lungs-GTV", "GTV lung"], ["Lung_L", "Lung_R"]),
        (["z_opt_lungs", "Lungs-PTV", "Lungs", "Lung ring"], ["Lungs"]),
        (["Lung_Ipsi", "Lung_Contra", "Heart"], ["Lung_Ipsi", "Lung_Contra"]),
        (["Lunge links", "Lunge rechts", "Lunge gesamt"], ["Lunge links", "Lunge rechts"]),
        (["Lung 1", "Lung 2"], ["Lung 1", "Lung 2"]),
        (["Lung_L", "Lung_R", "LUL"], ["Lung_L", "Lung_R"]),
        (["Lungs", "RUL", "RML", "RLL", "LUL", "LLL"], ["RUL", "RML", "RLL", "LUL", "LLL"]),
        (["Lung_R", "LUL", "LLL"], ["Lung_R", "LUL", "LLL"]),
        (["Body", "Heart"], []),
    ],
)
def test_the_plainest_names_are_the_lungs(names, lungs):
    assert [names[position] for position in pick_lung_structures([(name, "") for name in names])] == lungs


def test_a_structure_set_gives_its_lungs_without_holes_strays_or_points(chest, tmp_path):
    right, stray = chest.right.copy(), np.zeros_like(chest.right)
    z, y, x = np.median(np.argwhere(right), axis=0).astype(int)
    right[z, y - 1 : y + 2, x - 1 : x + 2], stray[-1, 5:7, 5:7] = False, True
    assert chest.right[z, y, x] and not chest.left[-2:].any()
    structures = {
        "Lungs": chest.traced(chest.right | chest.left),
        "Lung_L": [*chest.traced(chest.left | stray), ("POINT", np.zeros((1, 3)))],
        "Lung_R": chest.traced(right),
        "Lung": [],
        "L lung": chest.traced(stray),
    }
    rt.write_structures(tmp_path / "ct/rs", chest.slices[0], structures, types={"L lung": "PTV"})
    for source in (tmp_path / "ct/rs", tmp_path / "ct"):
        masks, warnings = chest.read(source)
        assert list(masks) == ["Lung_L", "Lung_R"] and "1 stray contour(s) of 'Lung_L'" in warnings
        assert np.array_equal(masks["Lung_L"], chest.left) and np.array_equal(masks["Lung_R"], right)
    assert list(chest.read(tmp_path / "ct/rs", labels="lungs")[0]) == ["Lungs"]
    with pytest.raises(InputError, match="'Lung' has no volume"):
        chest.read(tmp_path / "ct/rs", labels="Lung")


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_segmentation_gives_its_lungs(chest, tmp_path, kind):
    masks = {"Heart": ~(chest.right | chest.left), "Right lung": chest.right, "Left lung": chest.left}
    given = {name: np.where(mask, 0.8, 0.3) if kind == "FRACTIONAL" else mask for name, mask in masks.items()}
    found = chest.read(rt.write_segmentation(tmp_path / "seg", chest.slices, given, kind))[0]
    assert list(found) == ["Right lung", "Left lung"] and all(
        np.array_equal(found[name], masks[name]) for name in found
    )


def test_a_mask_of_another_frame_of_reference_is_refused_unless_it_names_the_scans_images(chest, tmp_path):
    rt.write_segmentation(
        tmp_path / "seg", chest.slices, {"Lung": chest.right | chest.left}, FrameOfReferenceUID="2.25.7"
    )
    chest.slices[0].FrameOfReferenceUID = "2.25.7"
    rt.write_structures(tmp_path / "rs", chest.slices[0], {"Lung": chest.traced(chest.right)})
    with pytest.raises(InputError, match="rs' has another frame of reference than its scan"):
        chest.read(tmp_path / "rs")
    assert "refers to that scan's images" in chest.read(tmp_path / "seg")[1]


def test_a_mask_of_another_phase_draws_a_warning(chest, tmp_path):
    chest.slices[0].SeriesInstanceUID = "2.25.7"
    rt.write_structures(tmp_path / "rs", chest.slices[0], {"Lung": chest.traced(chest.right | chest.left)})
    assert "made on another series" in chest.read(tmp_path / "rs")[1]


def test_among_many_structures_the_lungs_must_be_named(chest, tmp_path):
    rt.write_structures(tmp_path / "rs", chest.slices[0], {f"ROI {n}": chest.traced(chest.right) for n in range(7)})
    with pytest.raises(InputError, match="Pick among 'ROI 0', 'ROI 1'") as refusal:
        chest.read(tmp_path / "rs")
    assert "could not be picked" in refusal.value.storable and "ROI 0" not in refusal.value.storable
    assert np.array_equal(chest.read(tmp_path / "rs", labels="ROI 3")[0]["ROI 3"], chest.right)
    with pytest.raises(InputError, match="is an RT Dose"):
        chest.read(rt.write_dose(Path(tmp_path, "dose"), chest.slices[0]))


def test_a_planning_export_is_its_own_mask(shared):
    folder = shared / "files/planning"
    with heard():
        scan = read_ct(folder, name="scan")
        mask = read_mask(folder, correct(scan, "The scan"), name="mask", scan_source=(folder, None))
    contours = rt.read_contours(folder / "structures.dcm")
    assert list(mask.names.values()) == ["Lung L", "Lung R"]
    for label, name in mask.names.items():
        assert rt.dice(mask.labels.values == label, rt.filled(contours[name], scan.image())) > 0.998
