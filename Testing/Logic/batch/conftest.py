import pytest
import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.phantom import breathing_cycle, small_phantom
from Testing.Logic.batch.support import FILES, QUICK


@pytest.fixture(scope="session")
def pairs(small_case, tmp_path_factory):
    """The folders of two different phantoms."""
    return [small_case, small_phantom(seed=1).save(tmp_path_factory.mktemp("pair"))]


@pytest.fixture(scope="session")
def single_runs(pairs):
    return [
        disco.register(**{role: folder / name for role, name in FILES.items()}, parameters=QUICK) for folder in pairs
    ]


@pytest.fixture(scope="session")
def three_phases(tmp_path_factory):
    """The shortest cycle, and a folder with its `phases` and its `tumour.nrrd`."""
    cycle, folder = breathing_cycle(phases=3, scale=0.4), tmp_path_factory.mktemp("three-phases")
    (folder / "phases").mkdir()
    for index, scan in enumerate(cycle.scans):
        sitk.WriteImage(scan, folder / "phases" / f"{index}.nrrd")
    sitk.WriteImage(cycle.tumour, folder / "tumour.nrrd")
    return cycle, folder
