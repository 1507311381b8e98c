import zlib

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.io.images.nrrd_writer import write_nrrd
from DISCOLogic.runtime import parallel
from Testing import known_maps as maps


@pytest.mark.parametrize("components", [(), (3,)])
@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint16", "int32", "int64", "float32", "float64"])
def test_itk_reads_back_what_was_written(tmp_path, dtype, components):
    grid = maps.centred_grid((7, 6, 5), (0.7, 1 / 3, 2.5), "oblique", (1000, -20, 3))
    voxels = np.random.default_rng(0).uniform(0, 100, grid.shape + components).astype(dtype)
    write_nrrd(tmp_path / "image.nrrd", Volume(voxels, grid).lazy())
    image = sitk.ReadImage(tmp_path / "image.nrrd")
    assert maps.array(image).dtype == dtype and np.array_equal(maps.array(image), voxels)
    assert np.allclose(maps.voxel_centres(Grid.of(image)), maps.voxel_centres(grid), atol=1e-9, rtol=0)


def test_many_slabs_make_one_gzip_member_whatever_the_threads(tmp_path):
    grid = maps.centred_grid((512, 512, 20), (1, 1, 1))
    voxels = np.random.default_rng(0).integers(0, 4, grid.shape, np.uint8)
    for threads in (1, 2):
        with parallel.using_threads(threads):
            write_nrrd(tmp_path / f"{threads}.nrrd", Volume(voxels, grid).lazy())
    content = (tmp_path / "1.nrrd").read_bytes()
    member = zlib.decompressobj(wbits=31)
    assert member.decompress(content.split(b"\n\n", 1)[1]) == voxels.tobytes()
    assert member.eof and not member.unused_data
    assert content == (tmp_path / "2.nrrd").read_bytes() and len(content) < voxels.size / 2


def test_a_field_cannot_break_out_of_its_line(tmp_path):
    name = "Lungenflügel\\n\n\nencoding: raw"
    write_nrrd(
        tmp_path / "image.nrrd", Volume.of(sitk.Image(2, 2, 2, sitk.sitkUInt8)).lazy(), fields={"Segment0_Name": name}
    )
    assert sitk.ReadImage(tmp_path / "image.nrrd").GetMetaData("Segment0_Name") == name
