"""A phantom whose lobes are known, and weights with which lungmask's real network finds them.

Each lobe is painted with a density of its own. The weights pass a pixel's value along the U-Net's top level, and its
last layer picks the nearest density.
"""

import os
from functools import partial

import numpy as np
import SimpleITK as sitk

from DISCOLogic.geometry.volume import Volume

WEIGHTS = "unet_ltrclobes-3a07043d.pth"
NAMES = ["left upper lobe", "left lower lobe", "right upper lobe", "right middle lobe", "right lower lobe"]
# By label. The first is not painted.
DENSITIES_HU = np.array([0, -900, -880, -860, -840, -820])
_SITE = """
import functools
import lungmask.mask

lungmask.mask.UNet = functools.partial(lungmask.mask.UNet, wf=1)
lungmask.mask.MODEL_URLS["LTRCLobes"] = ({address!r}, 6)
"""


def true_lobes(phantom, side):
    """Labels 1 to 5 in the phantom's mask, parted by planes that move with the breath."""
    mask = Volume.of(getattr(phantom, f"{side}_mask"))
    points = mask.points()[:, ::-1]
    _, y, z = np.transpose(points if side == "fixed" else phantom.moving_to_fixed(points)) / phantom.scale
    is_lower = 0.6 * z - 0.8 * y + 14 < 0
    is_left = mask.values[mask.values > 0] == 2
    lobes = np.zeros_like(mask.values)
    lobes[mask.values > 0] = np.where(is_left, 1 + is_lower, np.where(is_lower, 5, 3 + (z < 0)))
    return mask.with_values(lobes)


def painted(scan, lobes):
    """The scan with each lobe's density in place of its parenchyma. Vessels stay, for the registration."""
    values = sitk.GetArrayFromImage(scan)
    is_parenchyma = (lobes.values > 0) & (values < -450)
    values[is_parenchyma] = DENSITIES_HU[lobes.values[is_parenchyma]]
    return lobes.with_values(values).image()


def narrow_unet():
    """lungmask's U-Net with 2 channels at its top in place of 64, which is hundreds of times as quick."""
    from lungmask.resunet import UNet

    return partial(UNet, wf=1)


def write_weights(file, unet, labels=(0, 1, 2, 3, 4, 5)):
    """`labels[n]` is what the network calls the density of lobe n."""
    import torch

    model = unet(n_classes=len(labels), padding=True, depth=5, up_mode="upsample", batch_norm=True, residual=False)
    for module in model.modules():
        if isinstance(module, torch.nn.Conv2d):
            module.weight.data.zero_()
            module.bias.data.zero_()
        elif isinstance(module, torch.nn.BatchNorm2d):
            module.running_var -= module.eps
    down, up = model.down_path[0].block, model.up_path[-1].conv_block.block
    scaled = (DENSITIES_HU[: len(labels)] + 1024) / 1624
    # Channel 0 carries the value. Channel 1 is above 0 only in air, which is darker than any lobe.
    for convolution, source in ((down[0], 0), (down[3], 0), (up[0], model.last.in_channels), (up[3], 0)):
        convolution.weight.data[0, source, 1, 1] = 1
    up[3].weight.data[1, 0, 1, 1], up[3].bias.data[1] = -1, (-920 + 1024) / 1624
    scaled[0] = (-800 + 1024) / 1624
    for label, value in zip(labels, scaled, strict=True):
        # The largest 2 v x - v² belongs to the v that is nearest to x.
        model.last.weight.data[label, 0], model.last.bias.data[label] = 2e3 * value, -1e3 * value**2
    model.last.weight.data[0, 1] = 1e6
    file.parent.mkdir(parents=True, exist_ok=True)
    torch.save(model.state_dict(), file)
    return file


def narrow_in_child_processes(folder, monkeypatch):
    """Every Python that is started from now on has the narrow U-Net, and no address to download weights from."""
    (folder / "sitecustomize.py").write_text(_SITE.format(address=(folder / "absent" / WEIGHTS).as_uri()))
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("TORCH_HOME", str(folder))
    monkeypatch.setenv("OMP_WAIT_POLICY", "PASSIVE")  # on a busy machine, PyTorch's threads would spin for seconds
