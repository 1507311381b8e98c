"""Registers the phantom once with each preset, so that numba's cache has the kernels before a user needs them."""

import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..api import register
from ..geometry.volume import Volume
from ..parameters import PRESETS, Parameters
from ..runtime.notices import collected
from ..runtime.progress import ProgressCallback
from .breathing import small_phantom

_STAGE = "Compiling the engine"
_BEYOND_CIRCLE_HU = -1024


def compile_kernels(progress: ProgressCallback = lambda stage, done: None) -> None:
    """Compile every kernel of a registration. With the cache already filled, it takes a few seconds."""

    def part(start: float, stop: float) -> ProgressCallback:
        return lambda _, done: progress(_STAGE, start + done * (stop - start))

    progress(_STAGE, 0.0)
    pair = small_phantom(sliding=True)
    fixed, moving = _as_reconstructed(pair.fixed), _as_reconstructed(pair.moving)[:, ::-1]  # as many files lie
    first, *others = (Parameters.preset(name).replace(iterations=1) for name in PRESETS)
    with collected(hold=True), tempfile.TemporaryDirectory() as folder:
        result = register(fixed, moving, parameters=first, progress=part(0, 0.7))
        result.save(Path(folder, "result"), progress=part(0.7, 0.85))
        result.to_moving(pair.fixed)
        result.to_fixed(pair.moving_landmarks)
        ends = np.linspace(0.85, 1, len(others) + 1).tolist()
        for parameters, start, stop in zip(others, ends, ends[1:], strict=False):
            register(fixed, moving, pair.fixed_mask, pair.moving_mask, parameters, part(start, stop))


def _as_reconstructed(scan: sitk.Image) -> sitk.Image:
    """Pad the corners of a scan's slices, as a scanner does."""
    volume = Volume.of(scan)
    y, x = np.ix_(*(np.linspace(-1, 1, count) for count in volume.grid.shape[1:]))
    return volume.with_values(np.where(np.hypot(y, x) > 1.1, _BEYOND_CIRCLE_HU, volume.values)).image()
