"""What a program gets from a result's or a cycle's folder. The same code takes a release's readings and today's."""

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


def of_chest(folder, inputs):
    """The points lie on a line that crosses the seam."""
    result, points = disco.load(folder), np.loadtxt(inputs / "across.txt")
    across = {
        "across to moving": result.to_moving(points).tolist(),
        "across to fixed": result.to_fixed(points).tolist(),
    }
    return {**of_any_result(folder, inputs), "region": result.region, **across}


def of_cycle(folder, inputs):
    cycle, dose = disco.load_cycle(folder), sitk.ReadImage(inputs / "dose.nii.gz")
    return {
        "summary": cycle.summary(),
        "reference": cycle.reference,
        "warnings": cycle.warnings,
        **{name: of_image(getattr(cycle, name)()) for name in ("midposition", "amplitude", "ventilation")},
        "phases": [{"summary": each.summary(), "jacobian": of_image(each.jacobian())} for each in cycle.phases],
        "trajectory": cycle.trajectory(np.loadtxt(inputs / "across.txt")).tolist(),
        "envelope": of_image(cycle.envelope(cycle.phases[cycle.reference].fixed_mask)),
        "one dose": of_image(cycle.accumulate(dose)),
        "a dose for each phase": of_image(cycle.accumulate([dose, dose * 1.1, dose * 1.3], order="given")),
    }


def of_case(case):
    names = ("id", "status", "verdict", "version", "region", "prm_basis")
    lists = {"verdict_reasons": list(case.verdict_reasons), "warnings": list(case.warnings)}
    return {name: getattr(case, name) for name in names} | lists | {"figures": dict(case.figures)}
