"""A result folder of format 1, written without the package's own writers. Never adapt it: such folders exist."""

import json

import numpy as np
import SimpleITK as sitk

from Testing import known_maps as maps

GRIDS = {
    "fixed": maps.centred_grid((40, 36, 24), (1.5, 1.5, 2.5), "mirrored"),
    "moving": maps.centred_grid((36, 38, 34), (1.6, 1.4, 1.5), "oblique", (3, -2, 5)),
}
KEYPOINTS = {"fixed": [[1.0, 2.0, 3.0], [-4.0, 5.0, 6.0]], "moving": [[4.0, 0.0, 7.0], [0.0, 4.0, 8.0]]}


def ball(points):
    return np.linalg.norm(points, axis=1) < 15


def write(folder):
    """Its transform is `known_maps.affine`."""
    folder.mkdir()
    sitk.WriteImage(maps.field_of(maps.affine), folder / "displacement.nrrd", True)
    sitk.WriteImage(maps.image_of(lambda points: points[:, 0], GRIDS["fixed"], np.int16), folder / "warped.nrrd")
    inputs = {}
    for role, grid in GRIDS.items():
        sitk.WriteImage(maps.image_of(ball, grid, np.uint8), folder / f"{role}_mask.nrrd", True)
        points = [{"position": position} for position in KEYPOINTS[role]]
        markups = {"markups": [{"type": "Fiducial", "coordinateSystem": "LPS", "controlPoints": points}]}
        (folder / f"keypoints_{role}.mrk.json").write_text(json.dumps(markups))
        inputs[role] = {
            "path": str(folder.parent / "gone" / f"{role}.nii.gz"),
            **dict(zip(("size", "spacing_mm", "origin_mm", "direction"), grid.to_itk(), strict=True)),
        }
        inputs[f"{role}_mask"] = {"path": None, "automatic": True, "labels": {"1": "right lung"}}
    record = {
        "format_version": 1,
        "versions": {"DISCOLogic": "0.1.0"},
        "inputs": inputs,
        "preset": None,
        "parameters": {"iterations": 7, "since_removed": 1},
        "threads": 2,
        "timings": {"Saving": 1.0, "total": 1.0},
        "warnings": ["The fixed scan has padding."],
        "keypoints": {"count": 2},
        "jacobian": {"mean": 0.4, "sd": 0, "min": 0.4, "q1": 0.4, "q99": 0.4, "max": 0.4, "folded_percent": 0},
        "quality": {"verdict": "review", "reasons": ["A reason."]},
    }
    (folder / "result.json").write_text(json.dumps(record))
    return folder


def change_record(folder, **changes):
    file = folder / "result.json"
    file.write_text(json.dumps({**json.loads(file.read_text()), **changes}))
