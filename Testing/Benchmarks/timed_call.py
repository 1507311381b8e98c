"""`python timed_call.py CASE PRESET` times `disco.register` of the lungs alone, and prints the figures as JSON.

It uses only what the first release offers, so that it measures whichever DISCOLogic is first on the path.
"""

import json
import sys
import time
from pathlib import Path

import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.phantom import small_phantom

IMAGES = ("fixed", "moving", "fixed_mask", "moving_mask")


def main(case: str, preset: str) -> None:
    parameters, phantom = disco.Parameters.preset(preset), small_phantom()
    if "region" in parameters.to_dict():
        parameters = parameters.replace(region="lungs")
    disco.register(*(getattr(phantom, name) for name in IMAGES), parameters.replace(iterations=1))
    images = [sitk.ReadImage(Path(case, f"{name}.nii.gz")) for name in IMAGES]
    began = time.perf_counter()
    result = disco.register(*images, parameters)
    print(json.dumps({"seconds": time.perf_counter() - began, "stage_seconds": result.timings}))


if __name__ == "__main__":
    main(*sys.argv[1:])
