"""Records what a release stores, and what it reads back, in an archive beside this file.

    git clone . ../release && git -C ../release checkout COMMIT
    PYTHONPATH=../release python Testing/Release/make_archive.py

The archive is named after the commit, and the tests open every archive that they find. Never make one again: users
hold such folders. The work is done in /tmp/phantom, which must not exist, because a result names its inputs' paths.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import readings
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.phantom import breathing_phantom
from Testing import input_files

HERE = Path(__file__).resolve().parent
RELEASE = Path(disco.__file__).resolve().parents[1]
WORK = Path("/tmp/phantom")
CHANGES = {"iterations": 5, "levels": 2, "keypoints": 40, "search_radius_mm": 8}
FILES = {name: f"inputs/{name}.nii.gz" for name in ("fixed", "moving", "fixed_mask", "moving_mask")} | {
    name: f"inputs/{name}.txt" for name in ("fixed_landmarks", "moving_landmarks")
}
TABLES = {
    "cohort": f"id,{','.join(FILES)},mask_labels,landmark_convention\n"
    f"007,{','.join(FILES.values())},1-2,lps\n"
    f"bad/id,{','.join(FILES.values())},,\n",
    "small_cohort": "id,fixed,moving,fixed_series,moving_series\n008,inputs/dicom,inputs/dicom,insp,exp\n",
}


def write_inputs():
    phantom = breathing_phantom(
        scale=0.2, spacing_mm=(1.7, 1.8, 2.0), noise_hu=(0, 0), trapped_air_share=0.15, emphysema_share=0.08
    )
    Path("inputs").mkdir()
    for number, (side, description) in enumerate({"fixed": "insp", "moving": "exp"}.items(), 1):
        # The two grids differ, so that taking one for the other shows.
        scan, mask = (getattr(phantom, name)[number - 1 :, :, :] for name in (side, f"{side}_mask"))
        sitk.WriteImage(scan, FILES[side])
        sitk.WriteImage(mask, FILES[f"{side}_mask"])
        np.savetxt(FILES[f"{side}_landmarks"], getattr(phantom, f"{side}_landmarks")[:30], fmt="%.3f")
        tags = {"SeriesNumber": number, "SeriesDescription": description, "PatientName": "Phantom"}
        input_files.write_dicom(scan, Path("inputs/dicom"), prefix=description, **tags)
    dose = sitk.GaussianSource(sitk.sitkFloat32, [12] * 3, [15] * 3, [5, 0, -5], origin=[-22] * 3, spacing=[4] * 3)
    sitk.WriteImage(dose, "inputs/dose.nii.gz")


def allowed_values(description):
    if description.type is bool:
        return [True, False]
    limits = [limit for limit in (description.minimum, description.maximum) if math.isfinite(limit)]
    return list(description.choices or map(description.type, limits))


def store_and_read():
    parameters, inputs = disco.Parameters.preset("fast").replace(**CHANGES), Path("inputs")
    disco.register(**FILES, parameters=parameters).save("result")
    cohorts = {}
    for name, table in TABLES.items():
        Path(f"{name}.csv").write_text(table, encoding="utf-8")
        full = name == "cohort"
        cases = disco.run_batch(f"{name}.csv", name, parameters=parameters, analysis=full, small_outputs=not full)
        cohorts[name] = [readings.of_case(case) for case in cases]
    return {
        "results": {
            "result": readings.of_full_result("result", inputs),
            "cohort/007": readings.of_full_result("cohort/007", inputs),
            "small_cohort/008": readings.of_any_result("small_cohort/008", inputs),
        },
        "cohorts": cohorts,
        "presets": {name: disco.Parameters.preset(name).to_dict() for name in ("default", "paper", "fast")},
        "allowed values": {each.name: allowed_values(each) for each in disco.Parameters.describe()},
    }


def store_scene():
    """The bundle's members stay as written, but are not deflated: the archive then holds the report only once."""
    command = [sys.executable, RELEASE / "Testing/Slicer/host.py", "--main-window", HERE / "make_scene.py"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(RELEASE)}, check=True)
    with zipfile.ZipFile("scene.mrb") as bundle:
        members = [(member, bundle.read(member)) for member in bundle.infolist()]
    with zipfile.ZipFile("scene.mrb", "w") as bundle:
        for member, content in members:
            bundle.writestr(member, content, zipfile.ZIP_STORED)


def without_owner(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    commit = subprocess.check_output(["git", "-C", RELEASE, "rev-parse", "--short=7", "HEAD"], text=True).strip()
    WORK.mkdir()
    try:
        os.chdir(WORK)
        write_inputs()
        Path("readings.json").write_text(json.dumps(store_and_read()), encoding="utf-8")
        store_scene()
        with tarfile.open(HERE / f"{commit}.tar.xz", "x:xz", preset=9) as archive:
            for name in sorted(os.listdir()):
                archive.add(name, filter=without_owner)
    finally:
        shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
