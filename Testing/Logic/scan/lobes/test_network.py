"""What reaches lungmask's network, and what comes back."""

import numpy as np
import pytest
import SimpleITK as sitk

from DISCOLogic.geometry.grid import Grid
from DISCOLogic.geometry.volume import Volume
from DISCOLogic.runtime.parallel import using_threads
from DISCOLogic.scan.lobes.division import divide
from DISCOLogic.scan.lobes.network import LobeNetwork
from Testing import known_lobes

pytestmark = pytest.mark.usefixtures("lungmask")


@pytest.fixture(autouse=True)
def one_thread():
    import torch

    torch.set_num_threads(1)
    with using_threads(1):
        yield


@pytest.fixture
def seen(monkeypatch):
    """The slices that the network is given."""
    from lungmask.resunet import UNet

    slices, forward = [], UNet.forward
    monkeypatch.setattr(UNet, "forward", lambda self, x: slices.extend(x.numpy()) or forward(self, x))
    return slices


def propose(weights, scan, lungs):
    return LobeNetwork(weights).proposal(Volume.of(scan), Volume.of(lungs), lambda done: None)


@pytest.mark.slow
def test_the_network_at_its_full_width_gives_the_labels_that_its_weights_hold(lungmask, lobed, tmp_path):
    from lungmask.resunet import UNet

    lungmask.UNet = UNet
    weights = known_lobes.write_weights(tmp_path / "full.pth", UNet)
    one_slice = lobed.fixed[:, :, 36:37], lobed.fixed_lobes.image()[:, :, 36:37]
    labels, truth = propose(weights, *one_slice).values, sitk.GetArrayFromImage(one_slice[1])
    weights.unlink()
    assert set(truth.ravel()) == {0, 1, 2, 4, 5} and (labels == truth).mean() > 0.95


@pytest.mark.parametrize("orientation", ["LPS", "RAS", "LAI", "PIR"])
def test_any_scan_reaches_the_network_as_lungmask_itself_would_turn_it(
    lungmask, model, small, lobed, seen, orientation
):
    thick = [image[:, :, 20:65:4] for image in (lobed.fixed, small.fixed_mask, lobed.fixed_lobes.image())]
    scan, lungs, truth = (sitk.DICOMOrient(image, orientation) for image in thick)
    weights = model / known_lobes.WEIGHTS
    lobes = divide(Volume.of(lungs), propose(weights, scan, lungs))
    ours = np.array(seen)
    seen.clear()
    inferer = lungmask.LMInferer(modelpath=str(weights), volume_postprocessing=False, tqdm_disable=True)
    inferer.apply(sitk.Cast(scan, sitk.sitkFloat32))
    assert np.array_equal(ours, seen)
    assert lobes.grid.matches(Grid.of(scan), 1e-4)
    assert (lobes.values == Volume.of(truth).values)[lobes.values > 0].mean() > 0.98


def test_of_thin_slices_only_some_are_run_and_none_beyond_the_lungs(model, lobed, small, seen):
    scan, lungs = (sitk.Expand(image, (1, 1, 2), sitk.sitkNearestNeighbor) for image in (lobed.fixed, small.fixed_mask))
    with_lung = np.flatnonzero(Volume.of(lungs).values.any(axis=(1, 2)))
    proposal = propose(model / known_lobes.WEIGHTS, scan, lungs)
    assert len(with_lung) > 128 and len(seen) == len(with_lung) // 2
    lobes, truth = divide(Volume.of(lungs), proposal).values, lobed.fixed_lobes.values.repeat(2, axis=0)
    assert (lobes == truth)[truth > 0].mean() > 0.98


def test_slices_of_over_a_thousand_pixels_are_thinned_and_keep_their_place(model, lobed, small):
    images = (lobed.fixed, small.fixed_mask, lobed.fixed_lobes.image())
    scan, lungs, truth = (sitk.Expand(image[:, :, 20:65:8], (12, 1, 1), sitk.sitkNearestNeighbor) for image in images)
    proposal = propose(model / known_lobes.WEIGHTS, scan, lungs)
    lobes = divide(Volume.of(lungs), proposal).values
    assert 2 * proposal.grid.shape[2] == scan.GetWidth() and (lobes == Volume.of(truth).values)[lobes > 0].mean() > 0.98
