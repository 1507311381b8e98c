"""What a program gets from a result folder. The same code takes a release's readings and today's."""

import numpy as np
import SimpleITK as sitk

import DISCOLogic as disco

MAPS = ("ventilation", "density_ventilation", "prm", "anisotropy", "doubt")
_SAMPLES = 199


def of_image(image):
    values = sitk.GetArrayFromImage(image).ravel()
    return {
        "size": list(image.GetSize()),
        "placement": [*image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()],
        "type": values.dtype.name,
        "mean": float(np.nanmean(values, dtype=float)),
        "samples": values[np.linspace(0, values.size - 1, _SAMPLES).astype(int)].astype(float).tolist(),
    }


def of_any_result(folder, inputs):
    result = disco.load(folder)
    fixed_points, moving_points = (np.loadtxt(inputs / f"{side}_landmarks.txt") for side in ("fixed", "moving"))
    return {
        "summary": result.summary(),
        "summary without analysis": result.summary(analysis=False),
        "parameters": result.parameters.to_dict(),
        "timings": result.timings,
        "warnings": result.warnings,
        "displacement": of_image(result.displacement),
        "jacobian": of_image(result.jacobian()),
        "fixed mask": of_image(result.fixed_mask),
        "moving mask": of_image(result.moving_mask),
        "fixed keypoints": result.fixed_keypoints.tolist(),
        "moving keypoints": result.moving_keypoints.tolist(),
        "transformed points": [list(result.transform.TransformPoint(point)) for point in fixed_points.tolist()],
        "points to moving": result.to_moving(fixed_points).tolist(),
        "points to fixed": result.to_fixed(moving_points).tolist(),
        "labels to moving": of_image(result.to_moving(inputs / "fixed_mask.nii.gz")),
        "labels to fixed": of_image(result.to_fixed(inputs / "moving_mask.nii.gz")),
        "dose to moving": of_image(result.to_moving(inputs / "dose.nii.gz")),
        "dose to fixed": of_image(result.to_fixed(inputs / "dose.nii.gz")),
    }


def of_full_result(folder, inputs):
    result = disco.load(folder)
    maps = {name: of_image(result.map(name)) for name in MAPS}
    return {**of_any_result(folder, inputs), "warped": of_image(result.warped()), **maps}


def of_case(case):
    names = ("id", "status", "verdict", "version")
    lists = {"verdict_reasons": list(case.verdict_reasons), "warnings": list(case.warnings)}
    return {name: getattr(case, name) for name in names} | lists | {"figures": dict(case.figures)}
