"""The checks and the doubt outside the lungs, on a sound result that is spoiled in known places."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.analysis.findings import analyse
from DISCOLogic.analysis.quality.overlap import measure_overlap
from DISCOLogic.geometry.field_of_view import FieldOfView
from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.report.chest_pictures import ChestPictures
from DISCOLogic.report.slices import AXIAL
from DISCOLogic.transform.sliding import CAVITY
from Testing.known_lungs import Registration, with_error

pytestmark = pytest.mark.slow

CHEST_CHECKS = {"bone_overlap", "bone_alignment", "soft_tissue", "body_folding"}


@pytest.fixture(scope="module")
def sound(sliding_result):
    return Registration.of(sliding_result)


def raised(analysis):
    return {check.name: check for check in analysis.quality.checks if check.verdict in ("review", "fail")}


@pytest.mark.parametrize("slices", [20, 21, 24])
def test_equal_features_coincide_up_to_the_scans_edge(slices):
    features = np.random.default_rng(0).random((slices, 22, 23)) < 0.1
    everywhere = Volume(np.ones_like(features), Grid(np.zeros(3), np.full(3, 2.0), features.shape))
    overlap = measure_overlap(features, features, everywhere, 10, 2)
    assert overlap.overall == pytest.approx(1) and overlap.local.values == pytest.approx(1)


def test_a_sound_chest_passes_every_check(sound):
    quality = analyse(*sound).quality
    assert {check.name for check in quality.checks if check.verdict == "pass"} >= CHEST_CHECKS
    assert quality.verdict == "pass" and "bones" in quality.reasons[-1]


def test_a_pass_for_the_lungs_alone_says_how_far_it_reaches(sound):
    quality = analyse(*sound.altered(chests=None)).quality
    assert not {check.name for check in quality.checks} & CHEST_CHECKS
    assert quality.verdict == "pass" and quality.reasons[-1].startswith("Only the lungs")


@pytest.mark.parametrize("error_mm", [(0, 0, 5), (0, 10, 0), (10, 0, 0)])  # the vertebrae repeat at about 10 mm
def test_a_map_that_is_right_in_the_lungs_and_wrong_at_the_spine_does_not_pass(sliding, sound, error_mm):
    spine = sliding.chest_landmarks["spine"]
    analysis = analyse(*with_error(sound, spine.mean(0), (14, 14, 1000), error_mm))
    assert analysis.quality.verdict == "review" and set(raised(analysis)) <= CHEST_CHECKS
    assert "at the back" in raised(analysis)["bone_alignment"].text
    before, after = (found.map("doubt").computed().linear_at(spine[:, ::-1]) for found in (analyse(*sound), analysis))
    assert before.mean() < 0.1 and after.mean() > 0.5


def test_the_lungs_motion_continued_over_the_wall_does_not_pass(sliding, sound):
    parameters = disco.Parameters.preset("fast").replace(region="lungs")
    lungs = disco.register(sliding.fixed, sliding.moving, sliding.fixed_mask, sliding.moving_mask, parameters)
    assert "bone_overlap" in raised(analyse(*sound.altered(field=lungs._alignment.field)))


def test_a_fold_in_the_wall_is_measured(sound):
    """A block of nodes is mirrored from right to left."""
    y, body = sound.alignment.field, sound.alignment.chests[0].anatomy.body
    displacement, block = y.displacement.copy(), (y.parts < CAVITY) & body.nearest_at(y.grid.points())
    block[: len(block) // 2] = False
    displacement[2][block] = -2 * y.grid.points()[block][:, 2]
    check = raised(analyse(*sound.altered(field=replace(y, displacement=displacement))))["body_folding"]
    assert check.value == pytest.approx(100 * block.sum() / body.nearest_at(y.grid.points()).sum(), rel=0.3)


def test_what_the_moving_scan_does_not_show_is_in_doubt_and_no_misalignment(sound):
    moving = sound.alignment.chests[1]
    image = moving.image.cropped((slice(len(moving.image.values) // 3, None), slice(0, None), slice(0, None)))
    cut = replace(moving, image=image, field_of_view=FieldOfView.whole(image.grid))
    analysis = analyse(*sound.altered(chests=(sound.alignment.chests[0], cut)))
    chest = analysis.chest
    unseen = chest.body & ~chest.covered
    assert 0.2 < unseen.sum() / chest.body.sum() < 0.5 and (chest.doubt.values[unseen] == 1).all()
    assert not raised(analysis) and "not in both scans" in analysis.quality.reasons[-1]


def test_the_stored_doubt_covers_the_body_and_keeps_the_lungs_own(sliding, sliding_result, sound, tmp_path):
    sliding_result.save(tmp_path / "result")
    analysis = analyse(*sound)
    in_lungs = analysis.overlay.volume(analysis.overlay.lung).points()
    for name in ("doubt", "anisotropy"):
        stored = Volume.of(sitk.ReadImage(tmp_path / "result" / f"{name}.nrrd"))
        assert stored.grid.contains(sound.alignment.chests[0].anatomy.body.points()).all()
        np.testing.assert_allclose(
            stored.nearest_at(in_lungs), analysis.working_maps[name][analysis.overlay.lung], rtol=1e-3
        )
    assert not stored.nearest_at(sliding.chest_landmarks["spine"][:, ::-1]).any()


def test_the_reports_overlay_colours_a_misaligned_spine(sliding, sound):
    spine = sliding.chest_landmarks["spine"].mean(0)

    def colour_near_spine(registration):
        analysis = analyse(*registration)
        pictures = ChestPictures(analysis, analysis.chest, registration.alignment.field, np.zeros(3))
        grid = pictures.at_share(AXIAL, 0.5)
        near = np.linalg.norm(grid.points()[0, ..., 1:] - spine[1::-1], axis=2) < 8
        red, _, blue = pictures.overlays(grid)[1][near].T.astype(int)
        return np.abs(red - blue).mean()

    assert colour_near_spine(with_error(sound, spine, (14, 14, 1000), (10, 0, 0))) > 4 * colour_near_spine(sound)
