"""A limit on the size of files stands in for a disk that fills up at any byte."""

from contextlib import contextmanager

import numpy as np
import pytest

from DISCOLogic.cli import main
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.io import atomic
from DISCOLogic.io.images.export import IMAGE_ENDINGS, write_image
from Testing import known_maps as maps

resource = pytest.importorskip("resource", reason="needs a limit on the size of files")


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", [*(f"image{ending}" for ending in IMAGE_ENDINGS), "образ.nii.gz"])
@pytest.mark.parametrize("value", [np.uint8(1), np.float32("nan")])
def test_an_image_is_written_whole_or_not_at_all(tmp_path, name, value):
    """It ends in zeros, which is what ITK's readers make up for the missing end of a file."""
    grid = maps.centred_grid((60, 60, 60), (1, 1, 1))
    image = Volume(np.zeros(grid.shape, value.dtype), grid)
    image.values[2, 10:20, 10:20] = value
    write_image(tmp_path / name, image.lazy())
    size = (tmp_path / name).stat().st_size
    (tmp_path / name).unlink()
    for room in (0, 100, size // 2, size - 9, size - 1):
        with pytest.raises(OSError), room_for(room), atomic.new_file(tmp_path / name, overwrite=False) as file:
            write_image(file, image.lazy())
        assert not list(tmp_path.iterdir())


def test_an_envelope_that_does_not_fit_ends_with_status_one(registered_cycle, phantom_cycle, tmp_path, capsys):
    registered_cycle.save(tmp_path / "cycle")
    write_image(tmp_path / "tumour.nrrd", Volume.of(phantom_cycle.tumour).lazy())
    command = ["envelope", str(tmp_path / "cycle"), str(tmp_path / "tumour.nrrd"), "-o"]
    assert main([*command, str(tmp_path / "whole.nii.gz")]) == 0
    with room_for((tmp_path / "whole.nii.gz").stat().st_size - 20):
        status = main([*command, str(tmp_path / "cut.nii.gz")])
    assert status == 1 and "disk has room" in capsys.readouterr().err and not list(tmp_path.glob("*cut*"))
