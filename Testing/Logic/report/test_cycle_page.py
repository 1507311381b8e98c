"""The cycle's report, of the phantom with its true motion."""

import base64
import copy
import io
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pytest
import SimpleITK as sitk
from PIL import Image

from DISCOLogic.geometry.grid import Grid, to_xyz, to_zyx
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.report.cycle import Views, charts, write_cycle_report
from DISCOLogic.report.pictures import coloured
from DISCOLogic.transform.protocol import Transform

HOSTILE = "<b>$\\x{{7}}$</b>"
ROUTINE = "The padding was taken as air."


@dataclass
class TrueMotion(Transform):
    cycle: object
    time: float

    def map_points(self, points):
        return to_zyx(self.cycle.position(to_xyz(points), self.time))

    def inverse(self):
        raise NotImplementedError


def contents_of(cycle):
    """The arguments of `write_cycle_report`. The amplitude rises to the feet, and the upper left lung is unknown."""
    scans, lungs, tumour = list(map(Volume.of, cycle.scans)), Volume.of(cycle.lungs), Volume.of(cycle.tumour)
    centre, times = tumour.points().mean(axis=0), (np.arange(len(scans)) / len(scans)).tolist()
    path = np.concatenate([cycle.position(to_xyz([centre]), time) for time in times])
    phases = [
        {"name": f"{time:.0%}", "time": time, "weight": 1 / len(times), "folder": f"phases/{index:02}"}
        | {"lung_ml": 320 + 20 * np.cos(2 * np.pi * time), "verdict": "pass", "reasons": [], "artefacts_mm": []}
        for index, time in enumerate(times)
    ]
    amplitudes = dict(zip(("left_right", "front_back", "head_foot"), np.ptp(path, axis=0), strict=True))
    record = {"versions": {"DISCOLogic": "1"}, "region": "chest", "phases": phases, "warnings": []}
    record |= {"reference": 0, "fullest": 0, "emptiest": len(times) // 2, "tidal_ml": 40.0, "ventilation": 0.13}
    record |= {"lung_amplitude_mm": {"mean": 2.8, "p95": 6.1}, "quality": {"verdict": "pass", "reasons": []}}
    record["target"] = {"volume_ml": 0.52, "path_mm": path.tolist(), "amplitude_mm": amplitudes | {"total": 5.3}}
    views, z = Views(scans[0], lungs, centre), lungs.grid.points()[..., 0].astype(np.float32)
    ventilation = np.where((lungs.values == 2) & (z > 10), np.nan, 0.15 - z / 500)
    return {
        "views": views,
        "frames": [views.frame(scan, TrueMotion(cycle, time)) for scan, time in zip(scans, times, strict=True)],
        "record": record,
        "midposition": scans[2],
        "amplitude": lungs.with_values((z.max() - z) / 10 * (lungs.values > 0)),
        "ventilation": lungs.with_values(np.where(lungs.values > 0, ventilation, 0).astype(np.float32)),
        "target": tumour,
    }


def spoiled(contents):
    """Phase 2 is to be reviewed, phase 3 failed, and phase 6 is missing."""
    record, frames = copy.deepcopy(contents["record"]), list(contents["frames"])
    record["phases"][2] |= {"verdict": "review", "name": HOSTILE, "artefacts_mm": [[-12.0, 3.0]]}
    record["phases"][3] |= {"verdict": "fail", "reasons": [HOSTILE], "weight": 0, "lung_ml": 9000.0}
    record["target"]["path_mm"][3] = None
    del record["phases"][6], record["target"]["path_mm"][6], frames[6]
    record["notices"] = [
        {"code": "padding", "severity": "note", "text": ROUTINE},
        {"code": "other", "severity": "warning", "text": HOSTILE},
    ]
    record |= {"warnings": [ROUTINE, HOSTILE], "quality": {"verdict": "review", "reasons": [HOSTILE]}}
    return contents | {"record": record, "frames": frames}


def decoded(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))), float)


@pytest.fixture(scope="module")
def contents(phantom_cycle):
    return contents_of(phantom_cycle)


@pytest.fixture(scope="module")
def report(contents, tmp_path_factory):
    path = tmp_path_factory.mktemp("cycle") / "report.html"
    write_cycle_report(path, **spoiled(contents))
    return path


def test_the_chest_stands_still_after_registration(contents):
    inhale, exhale = contents["frames"][0], contents["frames"][4]
    for reference, before, after in zip(inhale.before, exhale.before, exhale.after, strict=True):
        moved, left = (np.mean(np.abs(decoded(url) - decoded(reference))[20:-20] > 50) for url in (before, after))
        assert moved > 0.03 and left < moved / 10


def test_the_views_do_not_depend_on_how_a_scan_is_stored_or_on_the_air_around_it(phantom_cycle, contents):
    scan, lungs = (
        Volume.of(sitk.DICOMOrient(sitk.ConstantPad(image, (30, 30, 0), (20, 9, 0), outside), "IRA"))
        for image, outside in ((phantom_cycle.scans[0], -1000), (phantom_cycle.lungs, 0))
    )
    centre = contents["target"].points().mean(axis=0)
    views = Views(scan, lungs, centre)
    for grid, plain, url in zip(views.grids, contents["views"].grids, views.scan(scan), strict=True):
        assert np.abs(grid.corners() - plain.corners()).max() < 5
        row, column = np.rint(grid.to_indices(centre)[1:]).astype(int)
        assert abs(decoded(url)[row, column] - 187) < 10  # the tumour's 30 HU
    assert all(Views(scan, lungs, None).cuts(lungs.with_values(lungs.values == label)) for label in (1, 2))


def test_the_outline_surrounds_a_target_on_another_grid(contents):
    views, centre = contents["views"], contents["target"].points().mean(axis=0)
    grid = Grid.around(centre - 7, centre + 7, (0.5, 0.4, 0.6))
    ball = Volume(np.linalg.norm(grid.points() - centre, axis=-1) < 5, grid)
    for plane, url in zip(views.grids, views.outlines(ball), strict=True):
        radii = np.linalg.norm(plane.points()[0][decoded(url)[..., 0] == 255] - centre, axis=1)
        assert len(radii) > 100 and np.abs(radii - 5.3).max() < 0.7


def test_a_map_has_its_bars_colours_up_to_the_lungs_edge_and_none_where_it_is_unknown(contents):
    views, ventilation = contents["views"], contents["ventilation"]
    picture, points = decoded(views.map("ventilation", ventilation, 0.3)[0]), views.grids[0].points()[0]
    values = ventilation.nearest_at(points)
    errors = np.abs(picture - coloured("ventilation", (0.15 - points[..., 0] / 500) / 0.3)).max(axis=2)
    assert np.mean(errors[values > 0] < 12) > 0.93
    unknown = picture[np.isnan(values)]
    assert np.median(np.ptp(unknown, axis=1)) < 3 and 0.15 < np.mean(unknown[:, 0] > 170) < 0.4


def parsed(url):
    return ElementTree.fromstring(base64.b64decode(url.partition(",")[2]))


def test_the_charts_leave_out_failed_phases_and_show_gaps(contents):
    phases = spoiled(contents)["record"]["phases"]
    chart = parsed(charts.draw_lung_volume(phases))
    names = {label.get("x"): label.text for label in chart.findall("{*}text") if label.get("text-anchor") == "middle"}
    dotted = [line.get("points").split() for line in chart.findall(".//{*}polyline[@stroke-dasharray='2 3']")]
    assert [[names[end.partition(",")[0]] for end in line] for line in dotted] == [[HOSTILE, "50%"], ["62%", "88%"]]
    assert max(float(label.text) for label in chart.findall("{*}text[@text-anchor='end']")) < 350
    assert [label.text for label in chart.findall("{*}g/{*}text")] == ["Review", "Failed, left out", "Missing"]


def test_the_loop_is_seen_from_the_side_at_one_scale(contents):
    path = np.array(contents["record"]["target"]["path_mm"])
    marks = parsed(charts.draw_target_loop(contents["record"]["phases"], path)).findall(".//{*}circle")
    places = np.array([[float(mark.get("cx")), -float(mark.get("cy"))] for mark in marks])
    zoom = np.ptp(places[:, 1]) / np.ptp(path[:, 2])
    np.testing.assert_allclose(places - places[0], zoom * (path - path[0])[:, 1:], atol=0.2)


def test_the_page_has_the_verdict_first_every_part_and_text_as_text(show, report, contents):
    page = show(report, viewport={"width": 390, "height": 800})
    assert [part.get_attribute("id") for part in page.locator("section").all()[:2]] == ["verdict", "warnings"]
    assert page.locator("#verdict li, #warnings li").all_inner_texts() == [HOSTILE] * 2
    assert page.locator("#notes li").all_inner_texts() == [ROUTINE]
    assert not page.locator("b").count() and "Research software" in page.locator("header").inner_text()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#maps .scale").count() == 3 and page.locator("#target img, #volume img").count() == 3
    amplitudes = contents["record"]["target"]["amplitude_mm"].values()
    assert page.locator("#target strong").all_inner_texts() == [f"{mm:.1f}" for mm in amplitudes]
    assert page.locator("#phases .chip").all_text_contents()[1:4] == ["pass", "review", "fail"]
    links = page.locator("#phases a").evaluate_all("all => all.map(link => link.href)")
    assert links == [(report.parent / f"phases/0{index}/report.html").as_uri() for index in (0, 1, 2, 3, 4, 5, 7)]
    assert "from z = −12 to 3 mm" in page.locator("#phases").inner_text()


def test_the_breath_plays_unless_motion_is_reduced_and_the_slider_stops_it(show, report):
    assert show(report).locator("button").inner_text() == "Pause"
    page = show(report, reduced_motion="reduce")
    name, button = page.locator(".phase:visible strong"), page.locator("button")
    assert (name.inner_text(), button.inner_text()) == ("Phase 50%", "Play")
    button.click()
    page.locator(".phase.shown", has_text="Phase 62%").wait_for(state="attached")
    page.locator("input").fill("1")
    page.wait_for_timeout(500)
    assert (name.inner_text(), button.inner_text()) == ("Phase 12%", "Play")


def test_without_scripts_every_phase_can_be_reached_and_one_is_printed(show, report):
    page = show(report, java_script_enabled=False)
    assert page.locator(".phase:visible").count() == 7 and not page.locator(".controls:visible").count()
    page.emulate_media(media="print")
    assert page.locator(".phase:visible strong").all_inner_texts() == ["Phase 50%"]


def test_a_cycle_with_no_target_and_no_usable_motion_still_has_a_page(show, contents, tmp_path):
    record = copy.deepcopy(contents["record"]) | {"target": None, "tidal_ml": None, "ventilation": None, "emptiest": 0}
    record |= {"lung_amplitude_mm": {"mean": None, "p95": None}, "quality": {"verdict": "fail", "reasons": []}}
    for phase in record["phases"][1:]:
        phase |= {"verdict": "fail", "weight": 0, "lung_ml": None}
    zeros = contents["amplitude"].with_values(0 * contents["amplitude"].values)
    nothing = {
        "record": record,
        "target": None,
        "amplitude": zeros,
        "ventilation": zeros.with_values(zeros.values * np.nan),
    }
    write_cycle_report(tmp_path / "report.html", **contents | nothing)
    page = show(tmp_path / "report.html")
    assert page.title().startswith("FAIL") and page.locator(".ribbon").is_visible()
    assert "target" not in page.locator("main").inner_text().lower()
