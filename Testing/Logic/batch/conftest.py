import pytest

import DISCOLogic as disco
from DISCOLogic.phantom import small_phantom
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
