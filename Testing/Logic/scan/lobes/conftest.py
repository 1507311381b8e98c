"""The real lungmask and PyTorch, on weights that the tests make. The makers' address is never used."""

from types import SimpleNamespace

import pytest

from DISCOLogic.scan.lobes.network import import_lungmask
from Testing import known_lobes


@pytest.fixture
def lungmask(monkeypatch, tmp_path):
    module = import_lungmask()
    name = module.MODEL_URLS["LTRCLobes"][0].rpartition("/")[2]
    monkeypatch.setitem(module.MODEL_URLS, "LTRCLobes", ((tmp_path / "absent" / name).as_uri(), 6))
    monkeypatch.setattr(module, "UNet", known_lobes.narrow_unet())
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    return module


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lobes") / "model ü"
    known_lobes.write_weights(folder / known_lobes.WEIGHTS, known_lobes.narrow_unet())
    return folder


@pytest.fixture(scope="session")
def lobed(small):
    lobes = {side: known_lobes.true_lobes(small, side) for side in ("fixed", "moving")}
    scans = {side: known_lobes.painted(getattr(small, side), lobes[side]) for side in lobes}
    return SimpleNamespace(**scans, fixed_lobes=lobes["fixed"], moving_lobes=lobes["moving"])
