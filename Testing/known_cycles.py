"""Changes a saved cycle, so that its motion or its verdicts are known. Points are x, y, z."""

import json

import numpy as np
import SimpleITK as sitk

import DISCOLogic as disco


def changed(folder, phases=None, **entries):
    """Loads a cycle after changing its `cycle.json`. `phases` has the changes to each phase, by its index."""
    file = folder / "cycle.json"
    record = json.loads(file.read_text()) | entries
    for index, changes in (phases or {}).items():
        record["phases"][index] |= changes
    file.write_text(json.dumps(record))
    return disco.load_cycle(folder)


def shifted(folder, shifts):
    """Loads a cycle after making each phase's map a translation."""
    for index, shift in enumerate(shifts):
        field = sitk.GetImageFromArray(np.tile(np.float32(shift), (21, 21, 21, 1)), isVector=True)
        field.SetOrigin((-200, -200, -200))
        field.SetSpacing((20, 20, 20))
        sitk.WriteImage(field, folder / f"phases/{index:02}/displacement.nrrd")
    return disco.load_cycle(folder)
