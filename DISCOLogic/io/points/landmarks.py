"""Reads lists of points into LPS millimetres, and notices when they were meant in another convention."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...geometry.grid import Grid, to_xyz, to_zyx
from ...geometry.volume import Volume
from ...runtime.notices import note, warn
from ..source_image import capitalised, describe
from ..tables import read_text
from .conventions import CONVENTIONS
from .files import StatedPoints, format_points, parse_points

PointSource = str | os.PathLike[str] | ArrayLike

MAX_COORDINATE = 100_000
_POINT_EXTENSIONS = (".txt", ".csv", ".tsv", ".fcsv", ".json", ".pts", ".xyz")
_OPTION = "the landmark convention (--landmark-convention)"
_NEAR_LUNG_MM = 2.0  # landmarks sit on vessels, which many masks leave out


class _Landmarks(NamedTuple):
    as_written: np.ndarray
    convention: str
    certain: bool
    described: str
    names: Sequence[str]


def is_point_file(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in _POINT_EXTENSIONS


def read_named_points(
    source: PointSource, *, name: str, scan: Grid, convention: str | None
) -> tuple[np.ndarray, Sequence[str]]:
    """Read points (N, 3) as z, y, x, and their names if they have any. `convention` is a key of CONVENTIONS."""
    landmarks = _read(source, name, convention)
    return _in_lps(landmarks, scan), landmarks.names


def read_landmark_pair(
    fixed_source: PointSource,
    moving_source: PointSource,
    fixed_scan: Grid,
    moving_scan: Grid,
    fixed_mask: Volume | None = None,
    moving_mask: Volume | None = None,
    *,
    convention: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Read two lists of corresponding points in LPS mm, each checked against its lungs where the mask is given."""
    fixed = _read(fixed_source, "fixed landmarks", convention)
    moving = _read(moving_source, "moving landmarks", convention)
    if len(fixed.as_written) != len(moving.as_written):
        raise InputError(
            f"The landmark lists differ in length: {fixed.described} has {len(fixed.as_written)} points, and "
            f"{moving.described} has {len(moving.as_written)}. Give the same points in both, in the same order."
        )
    fixed_points, moving_points = _in_lps(fixed, fixed_scan), _in_lps(moving, moving_scan)
    if fixed_mask is not None and moving_mask is not None:
        as_given = _share_in(fixed_mask, fixed_points) + _share_in(moving_mask, moving_points)
        swapped = _share_in(fixed_mask, moving_points) + _share_in(moving_mask, fixed_points)
        if swapped > max(1.8, as_given + 0.04):
            warn(
                "landmarks_swapped",
                f"{capitalised(fixed.described)} and {moving.described} may be swapped: each fits the other scan's "
                "lungs better.",
            )
    for landmarks, scan, mask in ((fixed, fixed_scan, fixed_mask), (moving, moving_scan, moving_mask)):
        if mask is not None:
            _check_convention(landmarks, scan, mask)
    return fixed_points, moving_points


def write_points(path: str | os.PathLike[str], points: ArrayLike, *, names: Sequence[str] = ()) -> None:
    """Write points (z, y, x) as .txt, .csv, .fcsv or .mrk.json. Markups with no names are called P-1, P-2 and so on."""
    text = format_points(Path(path), to_xyz(np.reshape(points, (-1, 3))), "P", names)
    Path(path).write_text(text, encoding="utf-8", newline="\n")


def _read(source: PointSource, name: str, convention: str | None) -> _Landmarks:
    described = describe(source, name)
    convention = convention.lower() if convention else None
    if convention and convention not in CONVENTIONS:
        raise InputError(f"There is no landmark convention '{convention}'. Choose among {', '.join(CONVENTIONS)}.")
    points, stated, certain, names = _parse(source, described)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise InputError(f"Cannot use {described}: the shape is {points.shape}. Give N points of three coordinates.")
    if len(wild := np.flatnonzero(~(np.abs(points) <= MAX_COORDINATE).all(axis=1))):
        raise InputError(
            f"Point {wild[0] + 1} of {described} is not a position: {points[wild[0]].tolist()}. Check its decimal mark."
        )
    if certain and convention not in (None, stated):
        note("point_convention", f"The file of {described} states its own convention, {stated}, which was used.")
    chosen = (stated if certain else convention or stated) or "lps"
    if chosen == "index":
        raise InputError(
            f"The header of {described} speaks of voxel indices. Set {_OPTION} to voxel if they count from 0, or to "
            "dirlab if from 1."
        )
    if chosen == "voxel" and not convention:
        warn(
            "point_convention_guessed",
            f"The header of {described} is elastix's `index`, so voxels were counted from 0. If they count from 1, as "
            f"DIR-Lab's do, set {_OPTION} to dirlab.",
        )
    return _Landmarks(points, chosen, certain, described, names)


def _parse(source: PointSource, described: str) -> StatedPoints:
    if isinstance(source, str | os.PathLike):
        return parse_points(read_text(source, described), described, extension=Path(source).suffix.lower())
    try:
        return StatedPoints(np.array(source, dtype=float, ndmin=2))
    except (TypeError, ValueError):
        raise InputError(f"Cannot use {described}. Give a path, or N points of three coordinates.") from None


def _in_lps(landmarks: _Landmarks, scan: Grid) -> np.ndarray:
    points, convention = to_zyx(landmarks.as_written), landmarks.convention
    if convention in ("lps", "ras"):
        return points * (1, -1, -1) if convention == "ras" else points
    return scan.to_points(points - (convention == "dirlab"))


def _share_in(mask: Volume, points: np.ndarray) -> float:
    """Compute the share of the points that lie in or beside the mask."""
    around = _NEAR_LUNG_MM * np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    probes = points[:: 1 + len(points) // 2000, None] + around
    return float(mask.nearest_at(probes).any(axis=1).mean())


def _check_convention(landmarks: _Landmarks, scan: Grid, mask: Volume) -> None:
    shares = {name: _share_in(mask, _in_lps(landmarks._replace(convention=name), scan)) for name in CONVENTIONS}
    share, best = shares[landmarks.convention], max(shares, key=shares.__getitem__)
    found = (
        f"Only {share:.0%} of {landmarks.described} lie in the lungs when read as {CONVENTIONS[landmarks.convention]}"
    )
    # Lungs are nearly symmetric, so most points taken in LPS for RAS may still hit them.
    gain, one_point = shares[best] - share, 1 / len(landmarks.as_written)
    if shares[best] >= 0.9 and gain > 0.04:
        meaning, choice = CONVENTIONS[best], best
        if best in ("voxel", "dirlab"):  # one voxel's shift is too little for the lungs to tell
            meaning, choice = "voxel indices", "voxel if they count from 0, or to dirlab if from 1 as DIR-Lab's do"
        remedy = "Mend the convention that the file states" if landmarks.certain else f"Set {_OPTION} to {choice}"
        message = f"{found}, but {shares[best]:.0%} would as {meaning}. {remedy}."
        if gain > max(0.15, 2.5 * one_point):
            raise InputError(message)
        warn("point_convention_guessed", message)
    elif share < 0.8:
        warn(
            "landmarks_outside_lungs",
            f"{found}. Check that they belong to this scan: the landmark error may mean little.",
        )
