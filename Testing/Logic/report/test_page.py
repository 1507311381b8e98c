"""The report as a browser shows it."""

import csv
import io

import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image

import DISCOLogic as disco
from DISCOLogic.analysis.common.legend import MAPS
from DISCOLogic.analysis.findings import analyse
from DISCOLogic.report import pictures
from DISCOLogic.report.page import draw_report, write_report
from DISCOLogic.report.slices import AXIAL, CORONAL, SAGITTAL, Viewport
from Testing.known_lungs import edited, registration_of

HOSTILE = ["<s>lung</s>", "=1+1"]


def colourfulness(locator):
    rgb = np.asarray(Image.open(io.BytesIO(locator.screenshot())).convert("RGB"), float)
    return np.abs(rgb[..., 0] - rgb[..., 2]).mean()


def test_the_report_has_the_verdict_first_and_every_part(show, small_result, small_result_folder):
    page, record = show(small_result_folder / "report.html"), small_result.summary()
    assert page.locator("section").first.inner_text().startswith("PASS") and not page.locator(".ribbon").count()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    sizes = page.locator(".frame img").evaluate_all(
        "all => all.map(i => [i.getAttribute('width') - i.naturalWidth, i.getAttribute('height') - i.naturalHeight])"
    )
    assert sizes and not np.any(sizes)
    for part in ("#keypoints", "#error-curve", "#chest", "#chest-doubt", *(f"#map-{name}" for name in MAPS)):
        assert page.locator(f"{part} img:visible").first.is_visible()
    assert page.locator(".stack figcaption").all_inner_texts() == ["Coronal", "Sagittal", "Axial"] * 2
    rows = page.locator(".figures").first.locator("tbody tr")
    assert rows.locator("th").all_inner_texts() == ["Right lung", "Left lung", "Total"]
    assert float(rows.last.locator("td").first.inner_text()) == round(record["lung_function"]["total"]["fixed_ml"])
    assert f"{record['landmarks']['mean_mm']:.2f}" in page.locator(".tiles").inner_text()
    run = page.locator("#run").inner_text()
    assert all(word in run for word in (*record["parameters"], *record["versions"].values()))


@pytest.mark.slow
def test_the_sliders_go_from_before_to_after_and_through_the_slices(show, small_result_folder):
    page = show(small_result_folder / "report.html")
    for viewer in page.locator(".viewer").all():
        for stack in viewer.locator(".stack").all():
            viewer.locator(".blend input").fill("0")
            before = colourfulness(stack.locator(".slice:visible"))
            viewer.locator(".blend input").fill("100")
            assert colourfulness(stack.locator(".slice:visible")) < 0.7 * before
    shown = stack.locator(".slice:visible .after img")
    first = shown.get_attribute("src")
    stack.locator("input").fill("0")
    assert shown.count() == 1 and shown.get_attribute("src") != first


@pytest.mark.parametrize("medium", ["print", "screen without scripts"])
def test_before_and_after_stand_apart_where_no_slider_works(show, small_result_folder, medium):
    page = show(small_result_folder / "report.html", java_script_enabled=medium == "print")
    page.emulate_media(media=medium.split()[0])
    before, after = (page.locator(f".slice:visible .{when}").first.bounding_box() for when in ("before", "after"))
    assert after["y"] >= before["y"] + before["height"] and not page.locator("input:visible").count()


@pytest.mark.parametrize("width", [390, 1200])
def test_nothing_is_wider_than_the_window(show, small_result_folder, width):
    page = show(small_result_folder / "report.html", viewport={"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.slow
def test_names_stay_text_in_the_page_and_the_table(show, small, tmp_path):
    masks = [sitk.Image(mask) for mask in (small.fixed_mask, small.moving_mask)]
    for mask in masks:
        for index, name in enumerate(HOSTILE):
            mask[f"Segment{index}_Name"], mask[f"Segment{index}_LabelValue"] = name, str(index + 1)
    scan = tmp_path / "private-folder" / "{{7&amp;7}}.nrrd"
    scan.parent.mkdir()
    sitk.WriteImage(small.fixed, scan)
    fast = disco.Parameters.preset("fast")
    result = disco.register(scan, small.moving, *masks, fast, mask_labels=[1, 2])
    result.save(tmp_path / "out")
    page = show(tmp_path / "out" / "report.html")
    assert page.locator(".figures").first.locator("tbody th").all_inner_texts()[:2] == HOSTILE
    assert not page.locator("s, #error-curve").count()
    assert ".nrrd" not in page.locator("main").inner_text() and scan.parent.name not in page.content()
    rows = csv.DictReader((tmp_path / "out" / "regions.csv").read_text().splitlines())
    assert [row["name"] for row in rows] == ["<s>lung</s>", "'=1+1"]


@pytest.mark.slow
def test_each_levels_energy_is_drawn_and_one_that_gave_up_stands_out(show, small, small_result, tmp_path):
    ends = [("tolerance", [8, 4, 2]), ("line_search", [5, 4]), ("gradient", [0])]
    levels = [{"stage": "lungs", "voxel_mm": 2, "stopped_by": rule, "energies": energies} for rule, energies in ends]
    analysis = analyse(*registration_of(small))
    write_report(tmp_path / "report.html", draw_report(analysis), small_result.summary() | {"optimiser": levels})
    curves = show(tmp_path / "report.html").locator("#energy polyline")
    heights = curves.evaluate_all("all => all.map(curve => [...curve.points].map(point => 100 - point.y))")
    assert heights == [[100, 50, 25], [100, 80], [0]]
    colours = curves.evaluate_all("all => all.map(curve => getComputedStyle(curve).stroke)")
    assert colours[0] == colours[2] != colours[1]


def test_a_failure_stays_in_sight(show, small, small_result, tmp_path):
    """The field leads out of the moving scan altogether, so most figures are missing too."""
    analysis = analyse(*registration_of(small, motion=lambda points: points + 900))
    record = small_result.summary() | analysis.record() | {"warnings": ["<script>alert(1)</script>"]}
    write_report(tmp_path / "report.html", draw_report(analysis), record)
    page = show(tmp_path / "report.html")
    assert page.title().startswith("FAIL") and page.locator("#verdict li").all_inner_texts() == analysis.quality.reasons
    assert page.locator("#warnings li").all_inner_texts() == record["warnings"]
    assert "Only the lungs were registered" in page.content() and not page.locator("#chest, #chest-doubt").count()
    page.locator("#run").scroll_into_view_if_needed()
    assert page.evaluate("scrollY") > 1000 and page.locator(".ribbon").bounding_box()["y"] == 0


@pytest.mark.parametrize("plane", [CORONAL, SAGITTAL, AXIAL], ids=lambda plane: plane.name)
def test_slices_lie_as_their_letters_say(small, plane):
    """The front upper part of the right lung is made solid, in scans that are stored the other way round."""

    def marked(hu):
        z, y, x = np.array(hu.shape) // 2
        hu[z:, :y, :x] = 0
        return hu

    scan, mask = (sitk.DICOMOrient(image, "RAI") for image in (edited(small.fixed, marked), small.fixed_mask))
    analysis = analyse(*registration_of(small, fixed=scan, fixed_mask=mask))
    grid = Viewport(analysis.pair.fixed.lungs).at_share(plane, 0.8 if plane is AXIAL else 0.2)
    rows, columns = np.nonzero(pictures.overlays(analysis, grid, np.zeros(3))[1][..., 0] > 250)
    assert len(rows) > 1000
    nearer = (
        plane.letters[int(columns.mean() > grid.shape[2] / 2)],
        plane.letters[2 + int(rows.mean() > grid.shape[1] / 2)],
    )
    assert set(nearer) < set("RAS")
    towards = dict(zip("SPL", np.eye(3), strict=True))
    towards |= {near: -towards[far] for near, far in zip("IAR", "SPL", strict=True)}
    np.testing.assert_array_equal(grid.direction.T[1:], [towards[plane.letters[3]], towards[plane.letters[1]]])
