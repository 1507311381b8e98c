"""Each form of a point list gives the clean points; an ambiguous one is refused with its cause."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from DISCOLogic.errors import InputError
from DISCOLogic.geometry.grid import Grid, to_xyz, to_zyx
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.io.points.landmarks import read_landmark_pair, write_points
from DISCOLogic.scan.acquisition.ct import read_ct
from Testing.input_files import heard, read_points, shifted

POINTS = np.array([[-36.5, 12.25, -1204.5], [7, -0.125, 30], [101.75, 88, 2.5]])
RAS = POINTS * (-1, -1, 1)


def table(row="{x} {y} {z}", head="", points=POINTS, mark="."):
    texts = [[f"{value:g}".replace(".", mark) for value in point] for point in points]
    return head + "".join(row.format(n=n, x=x, y=y, z=z) + "\n" for n, (x, y, z) in enumerate(texts, 1))


def markups(points=POINTS, **fields):
    return json.dumps({"markups": [{"controlPoints": [{"position": list(point)} for point in points], **fields}]})


def fcsv(system, points):
    head = "# Markups fiducial file version = 4.10\n" + (f"# CoordinateSystem = {system}\n" if system else "")
    head += "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    return table('{n},{x},{y},{z},0,0,0,1,1,1,0,"F, {n}",,,2,0', head, points)


def read(folder, content, name="points.txt", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return to_xyz(read_points(folder / name, name="landmarks", **options))


FORMS = {
    "blanks": table("  {x} \t {y}   {z} "),
    "commas": table("{x}, {y}, {z}"),
    "semicolons and decimal commas": table("{x};{y};{z};;", "X;Y;Z;;\n", mark=","),
    "blanks and decimal commas": table(mark=","),
    "quoted decimal commas": table('"{x}","{y}","{z}"', mark=","),
    "title and empty rows": table("{x},{y},{z}\n,,\n", "Case 3, inhale,,\n\nx,y,z\n"),
    "title with numbers": table("{x};{y};{z}", "Case;3;of;10;on;2024\nx;y;z\n"),
    "title and no header": table(head="Landmarks of case 3\n"),
    "sep line": table("{x}|{y}|{z}", "sep=|\n"),
    "columns in another order": table("{z}\tP{n}\t{x}\t9\t{y}", "Z (mm)\tName\tX (mm)\tScore\tY (mm)\n"),
    "units with blanks": table("{n} {x} {y} {z}", "id x [mm] y [mm] z [mm]\n"),
    "heading of two words": table("{n} {z} {y} {x}", "Point number z y x\n"),
    "row of totals": table("P{n},{x},{y},{z}", "name,x,y,z\n") + "Total,72.25,100.125,-1172\n",
    "full-width digits": table().replace("3", "３"),
    "row of units": table("{x},{y},{z}", "x,y,z\nmm,mm,mm\n"),
    "centimetres": table("{x},{y},{z}", "x_cm,y_cm,z_cm\n", POINTS / 10),
    "data frame": table("{n},{x},{y},{z}", ",posX,posY,posZ\n"),
    "unnamed data frame": table("{n},{x},{y},{z}", ",0,1,2\n"),
    "unnamed data frame with no index": table("{x},{y},{z}", "0,1,2\n"),
    "unnamed data frame under a title": table("P{n};{x};{y};{z}", "Case A\n;0;1;2\n", mark=","),
    "columns numbered from 1": table("{n},{x},{y},{z}", ",1,2,3\n"),
    "formatted data frame": table("{n},{x},{y},{z}", ",0.00,1.00,2.00\n"),
    "axes within words": table("{z},{y},{x}", "zpos,ypos,xpos\n"),
    "axes after words": table("{y} {x} {z}", "# COORDY COORDX COORDZ\n"),
    "RAS in words": table("{z},{x},{y}", "Superior (mm),Right (mm),Anterior (mm)\n", RAS),
    "mixed directions": table("{x},{y},{z}", "x (left),y (ant),z (inf)\n", POINTS * (1, -1, -1)),
    "mixed letters": table("{x},{y},{z}", "L,A,S\n", POINTS * (1, -1, 1)),
    "directions of other columns": table("{x},{y},{z},1,0,1", "x mm,y mm,z mm,right,anterior,inferior\n"),
    "anatomical axes": table("{z},{y},{x}", "SI,AP,LR\n"),
    "R's row names": table('"{n}" {x} {y} {z}', '"x" "y" "z"\n'),
    "serial numbers": table("{n} {x} {y} {z}"),
    "labels": table("#{n},{x},{y},{z},apex"),
    "comments": table(head="# 1 2 3\n# x y z\n") + "# end\n",
    "typographic minus": table().replace("-", "−"),
    "thousands": table("{x};{y};{z}", mark=",").replace("1204", "1.204"),
    "exponents": "\n".join(" ".join(f"{value:.10E}" for value in point) for point in POINTS),
    "old Mac line ends": table().replace("\n", "\r"),
    "Slicer's table": table("F-{n},{x},{y},{z},1", "label,r,a,s,defined\n", RAS),
    "RAS in the header": table("{x},{y},{z}", "x (RAS),y (RAS),z (RAS)\n", RAS),
    "elastix": table(head="point\n3\n"),
    "elastix with a count alone": table(head="3\n"),
    "transformix": table(
        "Point\t{n}\t; InputPoint = [ 1 2 3 ]\t; OutputPoint = [ {x} {y} {z} ]\t; Deformation = [ 0 ]"
    ),
    "markups": markups(coordinateSystem="LPS"),
    "markups in RAS": markups(RAS, coordinateSystem="RAS"),
    "markups in micrometres": markups(POINTS * 1000, coordinateUnits="um"),
    "fcsv": fcsv("LPS", POINTS),
    "fcsv in RAS": fcsv("RAS", RAS),
    "old fcsv": fcsv("0", RAS),
    "fcsv with no system": fcsv(None, RAS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_points(tmp_path, form):
    np.testing.assert_allclose(read(tmp_path, FORMS[form]), POINTS)


@pytest.mark.parametrize(
    ("content", "count", "warning"),
    [
        (table("{x},{y},{z}", "slice,row,column\n"), 3, "not understood"),
        (table("{n},{x},{y},{z}", ",axis-0,axis-1,axis-2\n"), 3, "not understood"),
        (table(head="# coronal sagittal axial\n"), 3, "not understood"),
        (table("{x},{y},{z}", "L-R,P-A,I-S\n"), 3, "not the way that each counts"),
        (table("{x},{y},{z}", "1,2,3\n"), 4, "If it is a header"),
        (table("{x},{y},{z}", "0.00,1.00,2.00\n"), 4, "If it is a header"),
        ("0,1,2\n30,40,50\n", 1, "taken for a header"),
    ],
)
def test_a_header_that_leaves_doubt_gets_a_warning(tmp_path, content, count, warning):
    (tmp_path / "points.csv").write_text(content)
    with heard() as warnings:
        assert len(read_points(tmp_path / "points.csv", name="points")) == count
    assert [warning in each for each in warnings] == [True]


@pytest.mark.parametrize("form", ["blanks", "title and no header", "elastix", "transformix", "fcsv", "comments"])
def test_a_plain_form_raises_no_doubt_about_its_header(tmp_path, form):
    (tmp_path / "points.txt").write_text(FORMS[form])
    with heard() as warnings:
        read_points(tmp_path / "points.txt", name="points")
    assert "header" not in " ".join(warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252", "mac-roman"])
def test_every_encoding_gives_the_clean_points(tmp_path, encoding):
    text = table("é{n};{x};{y};{z}\r", "Repères\r\nnom;x;y;z\r\n", mark=",")
    np.testing.assert_allclose(read(tmp_path, text.encode(encoding), "точки 点.csv"), POINTS)


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a.fcsv", "a.mrk.json"])
def test_written_points_are_read_back(tmp_path, name):
    write_points(tmp_path / name, to_zyx(POINTS))
    np.testing.assert_allclose(read_points(tmp_path / name, name="points"), to_zyx(POINTS))


def test_a_markups_file_outranks_the_option(tmp_path):
    np.testing.assert_allclose(read(tmp_path, FORMS["markups"], convention="ras"), POINTS)
    np.testing.assert_allclose(read(tmp_path, table(points=RAS), convention="RAS"), POINTS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no points"),
        ("1 2\n3 4\n", "no points"),
        ("1 2 3\n4 5\n6 7 8\n", "Line 2.*lacks"),
        ("1 2 oops\n4 5 6\n", "Line 1.*oops"),
        ("1 2 3\n4 nan 6\n", "Line 2.*nan"),
        ("nan nan nan\n4 5 6\n", "Line 1.*nan"),
        ("x,y,z\n1,2,3\n#N/A,5,6\n", "Line 3.*N/A"),
        ("1 2 3\n4 5 6e99\n", "Point 2"),
        ("1,5,2,5,3,5\n", "6 numbers"),
        ("id,x,y,z,name\n1,1,5,2,5,3,5,a\n", "7 numbers"),
        ("x,y,z\n1,2,3\n1,5,2,5,3,5\n", "more numbers"),
        ("1.5;2.5;1,204\n", "decimal mark"),
        ("x1,y1,z1,x2,y2,z2\n1,2,3,4,5,6\n", "more than one set"),
        ("i,j,k\n1,2,3\n", "voxel indices"),
        (table(head="point\n4\n"), "announces 4"),
        (markups()[:-9], "not valid JSON"),
        (markups().replace('{"position"', '{"positionStatus": "undefined", "position"', 1), "not been placed"),
        ("label,l,p,s,defined\nA,1,2,3,1\nB,0,0,0,0\n", "Point 2 .*not been placed"),
        ("x;y;z;Position status\n0;0;0;undefined\n", "Point 1 .*not been placed"),
        (fcsv("LPS", POINTS).replace(",2,0\n", ",0,0\n", 1), "Point 1 .*not been placed"),
        (fcsv("LPS", POINTS)[:-4] + "3,0\n", "Point 3 .*not been placed"),
        (fcsv("2", POINTS), "coordinate system"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_ambiguous_or_broken_lists_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(tmp_path, content)
    assert "points.txt" in str(caught.value)


def read_pair(small, fixed, moving, **options):
    images = (*map(Grid.of, (small.fixed, small.moving)), *map(Volume.of, (small.fixed_mask, small.moving_mask)))
    with heard() as warnings:
        found = to_xyz(read_landmark_pair(fixed, moving, *images, **options))
    return found, " ".join(warnings)


def indices(scan, points):
    return np.array([scan.TransformPhysicalPointToContinuousIndex(point) for point in points.tolist()])


def test_elastix_indices_count_from_zero(small, tmp_path):
    text = table(head="index\n3\n", points=indices(small.fixed, small.fixed_landmarks[:3]))
    np.testing.assert_allclose(read(tmp_path, text, scan=Grid.of(small.fixed)), small.fixed_landmarks[:3], atol=1e-3)


def test_points_in_another_convention_are_noticed_and_then_accepted(small):
    # About the origin, the phantom's lungs are too symmetric for LPS and RAS to differ.
    names, offset = ("fixed", "moving", "fixed_mask", "moving_mask"), (5, 20, 0)
    case = SimpleNamespace(**{name: shifted(getattr(small, name), offset) for name in names})
    clean = (small.fixed_landmarks + offset, small.moving_landmarks + offset)
    assert read_pair(case, *clean)[1] == ""
    for convention, hint, given in [
        ("ras", "as millimetres in RAS", [points * (-1, -1, 1) for points in clean]),
        ("dirlab", "as voxel indices", [indices(case.fixed, clean[0]) + 1, indices(case.moving, clean[1]) + 1]),
    ]:
        with pytest.raises(InputError, match=hint):
            read_pair(case, *given)
        np.testing.assert_allclose(read_pair(case, *given, convention=convention)[0], clean, atol=1e-9)


def test_lists_that_are_unequal_swapped_or_far_away_are_noticed(small):
    with pytest.raises(InputError, match="differ in length"):
        read_pair(small, small.fixed_landmarks, small.moving_landmarks[1:])
    assert "swapped" in read_pair(small, small.moving_landmarks, small.fixed_landmarks)[1]
    assert "Only 0%" in read_pair(small, small.fixed_landmarks + 900, small.moving_landmarks)[1]


def test_real_dirlab_and_elastix_lists_equal_the_clean_ones(shared):
    case = shared / "cases/copd2"
    scan = read_ct(case / "fixed.nii.gz", name="scan")
    for breath, role in (("i", "fixed"), ("e", "moving")):
        path = case / f"copd2_300_{breath}BH_xyz_r1.txt"
        points = read_points(path, name=role, scan=scan.grid, convention="dirlab")
        np.testing.assert_allclose(to_xyz(points), np.loadtxt(case / f"{role}_landmarks.txt"), atol=1e-3)
        points = read_points(shared / f"files/elastix/CT_3D_lung_{role}_point_set_corrected.txt", name=role)
        np.testing.assert_allclose(
            to_xyz(points), np.loadtxt(shared / f"cases/followup/{role}_landmarks.txt"), atol=1e-3
        )
