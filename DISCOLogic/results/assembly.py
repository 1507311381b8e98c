"""Puts together a result, and its record, from what the steps of a registration left."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ..engine.piecewise import Alignment
from ..parameters import CHEST, LUNGS, parameter_record
from ..runtime import parallel
from ..runtime.notices import Notice, notice_record
from ..scan.pair import ScanPair
from ..scan.reading import Landmarks, Source
from .computed import ComputedResult, with_total
from .data import GRID_KEYS
from .precision import round_displacement


def make_result(
    pair: ScanPair,
    alignment: Alignment,
    inputs: dict[str, Any],
    notices: Sequence[Notice],
    label: str | None,
    timings: dict[str, float] | None = None,
    landmarks: Landmarks | None = None,
    thread_limit: int | None = None,
) -> ComputedResult:
    """Make the result. The alignment's field becomes its own, and is rounded as it will be stored."""
    round_displacement(alignment.field)
    record = {
        "label": label,
        "inputs": inputs,
        **parameter_record(pair.parameters),
        "region": CHEST if alignment.chests else LUNGS,
        "scale": pair.scale,
        "two_patient_ids": pair.flaws.two_patient_ids,
        "threads": parallel.thread_count(),
        "timings": with_total(timings or {}),
        "optimiser": [asdict(level) for level in alignment.history],
        **notice_record(notices),
    }
    return ComputedResult(pair, alignment, landmarks, record, thread_limit)


def describe_inputs(pair: ScanPair, sources: Sequence[Source]) -> dict[str, Any]:
    """Give the "inputs" of a result's record."""
    inputs: dict[str, Any] = {}
    checksums = parallel.each(lambda scan: scan.checksum, pair.scans)
    for role, scan, source, checksum in zip(("fixed", "moving"), pair.scans, sources, checksums, strict=True):
        grid = dict(zip(GRID_KEYS, scan.image.grid.to_itk(), strict=True))
        inputs[role] = {"path": path_of(source.scan), **grid, **asdict(scan.calibration), "voxel_checksum": checksum}
        inputs[f"{role}_mask"] = {
            "path": path_of(source.mask),
            "automatic": source.mask is None,
            "labels": {str(label): name for label, name in scan.lungs.names.items()},
            **({"lobes": scan.lungs.lobe_model} if scan.lungs.lobe_model else {}),
        }
        if source.landmarks is not None:
            inputs[f"{role}_landmarks"] = {"path": path_of(source.landmarks)}
    return inputs


def path_of(source: object) -> str | None:
    return os.path.abspath(source) if isinstance(source, str | os.PathLike) else None
