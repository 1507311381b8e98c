"""The reader of NIfTI headers, held to nibabel."""

import numpy as np
import pytest
from nibabel.nifti1 import Nifti1Header, Nifti1PairHeader, data_type_codes
from nibabel.nifti2 import Nifti2Header, Nifti2PairHeader

from DISCOLogic.io.images.nifti_header import NiftiHeader

KINDS = [Nifti1Header, Nifti1PairHeader, Nifti2Header, Nifti2PairHeader]
PLAIN_FIELDS = ("dim", "pixdim", "vox_offset", "scl_slope", "scl_inter", "xyzt_units", "qform_code", "sform_code")


def random_header(kind, byte_order, seed):
    """Every number differs from its neighbours, so that a wrong offset shows."""
    header, random = kind(endianness=byte_order), np.random.default_rng(seed)
    for name in header:
        if header[name].dtype.kind != "S" and name != "sizeof_hdr":
            header[name] = random.uniform(1, 100, header[name].shape)
    header["dim"][0], header["pixdim"][0], header["vox_offset"] = 1 + seed % 7, (-1) ** seed, 16 * seed
    vector = random.normal(size=3)
    length = 1 if seed % 5 == 0 else random.random()  # 1 is a half turn
    header["quatern_b"], header["quatern_c"], header["quatern_d"] = length * vector / np.linalg.norm(vector)
    return header


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("kind", KINDS)
def test_fields_and_matrices_are_nibabels(kind, byte_order):
    for seed in range(50):
        theirs = random_header(kind, byte_order, seed)
        ours = NiftiHeader.of(theirs.binaryblock)
        assert all(np.array_equal(ours[name], theirs[name]) for name in PLAIN_FIELDS)
        assert (tuple(ours.size()), ours.has_voxels) == (theirs.get_data_shape(), theirs.is_single)
        assert ours.voxel_offset() == max(16 * seed, theirs.single_vox_offset * theirs.is_single)
        assert np.array_equal(ours.sform(), theirs.get_sform()[:3])
        assert ours.qform() == pytest.approx(theirs.get_qform()[:3], abs=1e-12)


@pytest.mark.parametrize("byte_order", "<>")
@pytest.mark.parametrize("kind", KINDS)
def test_voxel_types_are_nibabels(kind, byte_order):
    theirs = kind(endianness=byte_order)
    for code in data_type_codes.value_set():
        theirs["datatype"] = code
        expected, found = theirs.get_data_dtype(), NiftiHeader.of(theirs.binaryblock).voxel_type()
        is_plain_number = expected.kind in "iuf" and expected.itemsize <= 8
        assert (found and found.str) == (expected.str if is_plain_number else None)


def test_what_is_no_valid_header_is_refused():
    header = Nifti2Header()
    header["datatype"], header["quatern_b"] = 3, 1.01
    assert NiftiHeader.of(bytes(600)) is None
    with pytest.raises(EOFError):
        NiftiHeader.of(header.binaryblock[:-1])
    for decode in (NiftiHeader.voxel_type, NiftiHeader.qform):
        with pytest.raises(ValueError):
            decode(NiftiHeader.of(header.binaryblock))
