"""Registers cases as they are and spoiled on purpose, and prints each run's verdict beside its landmark error.

    python -m Testing.verdicts CASE_FOLDER... [--preset NAME] [--only TRIAL]...

It exits with 1 if a run with an error above 3 mm passes, a sound run fails, or a mismatched pair does not fail.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import DISCOLogic as disco
from Testing.known_lungs import edited

MOVING = "moving", "moving_mask"
MISMATCHED = "mirrored", "other patient"
TRIALS = "as it is", "no keypoints", "one iteration", "wrong mask", *MISMATCHED


def mirrored(image):
    return edited(image, lambda voxels: voxels[:, :, ::-1])


def without_base(mask):
    """The lowest third of the lungs' slices is cleared."""

    def cleared(labels):
        slices = np.flatnonzero(labels.any(axis=(1, 2)))[:: 1 if mask.GetDirection()[8] > 0 else -1]
        labels[slices[: len(slices) // 3]] = 0
        return labels

    return edited(mask, cleared)


def read(case, names=("fixed", "fixed_mask", *MOVING)):
    return {name: sitk.ReadImage(case / f"{name}.nii.gz") for name in names}


def run(trial, case, other, parameters):
    """The run's quality, and its mean landmark error where that has a meaning."""
    images = read(case)
    if trial == "no keypoints":
        parameters = parameters.replace(keypoint_weight=0)
    elif trial == "one iteration":
        parameters = parameters.replace(keypoint_weight=0, iterations=1)
    elif trial == "wrong mask":
        images["moving_mask"] = without_base(images["moving_mask"])
    elif trial == "mirrored":
        images |= {name: mirrored(images[name]) for name in MOVING}
    elif trial == "other patient":
        images |= read(other, MOVING)
    result = disco.register(**images, parameters=parameters)
    fixed, moving = (np.loadtxt(case / f"{role}_landmarks.txt") for role in ("fixed", "moving"))
    error = None if trial in MISMATCHED else np.linalg.norm(result.to_moving(fixed) - moving, axis=1).mean()
    return result.summary()["quality"], error


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--only", action="append", choices=TRIALS)
    arguments = parser.parse_args()
    logging.getLogger("DISCOLogic").setLevel(logging.ERROR)
    print("| Case | Run | Error, mm | Vessel overlap, % | In doubt, % | Misaligned, % | Verdict |\n" + "|---" * 7 + "|")
    wrong = 0
    for index, case in enumerate(arguments.cases):
        other = arguments.cases[index - 1]
        for trial in arguments.only or TRIALS:
            if trial == "other patient" and other == case:
                continue
            quality, error = run(trial, case, other, disco.Parameters.preset(arguments.preset))
            values, verdict = {check["name"]: check["value"] for check in quality["checks"]}, quality["verdict"]
            figures = values["vessel_overlap"], quality["doubtful_percent"], values["local_alignment"]
            print(
                f"| `{case.name}`",
                trial,
                f"{error:.2f}" if error else "",
                *figures,
                f"`{verdict}` |",
                sep=" | ",
                flush=True,
            )
            if error is None:
                wrong += verdict != "fail"
            else:
                wrong += verdict == "pass" if error > 3 else verdict == "fail" and trial == "as it is"
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
