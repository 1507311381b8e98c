"""Runs lungmask's lobe model, LTRCLobes (Hofmanninger et al., Eur Radiol Exp 4, 50, 2020)."""

import logging
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume
from ...runtime import parallel
from .labels import LOBE_NAMES

_MOST_SLICES = 128  # each takes a core a second or two; in an adult they are then up to 2.5 mm apart
_AMPLE_PIXELS = 512  # along a slice's edge; the network sees 256
_BATCH = 4  # slices at a time, which bounds the memory


def import_lungmask() -> Any:
    with warnings.catch_warnings():  # importing it turns off every UserWarning of the process
        return import_module("lungmask.mask")


class LobeNetwork:
    def __init__(self, weights: Path) -> None:
        lungmask, torch = import_lungmask(), import_module("torch")
        logger = logging.getLogger("lungmask")  # it writes to standard output
        was_disabled, logger.disabled = logger.disabled, True
        try:
            # lungmask leaves it to PyTorch's defaults whether a file of weights may run code.
            torch.load(weights, map_location="cpu", weights_only=True)
            # Its own postprocessing would mend the faults by which `division` knows a failure.
            self._inferer = lungmask.LMInferer(
                modelpath=str(weights), batch_size=_BATCH, volume_postprocessing=False, tqdm_disable=True
            )
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"{weights} cannot be loaded as lungmask's weights ({type(error).__name__}): it is cut short, damaged "
                "or another kind of file. Copy it again."
            ) from error
        finally:
            logger.disabled = was_disabled
        if (count := self._inferer.model.last.out_channels - 1) != len(LOBE_NAMES):
            raise InputError(f"{weights} is a model of {count} labels, not of five lobes. Give lungmask's LTRCLobes.")

    def proposal(self, scan: Volume, lungs: Volume, advance: Callable[[float], None]) -> Volume:
        """Give the network's label of each voxel, in whole axial slices through the lungs. `scan` is in HU."""
        # The slices' rows must run from front to back, and their columns from right to left.
        upright, span = scan.reoriented(), bounding_box(lungs.reoriented().values)[0]
        step = -(-(span.stop - span.start) // _MOST_SLICES)
        in_plane = (slice(0, None, max(count // _AMPLE_PIXELS, 1)) for count in upright.grid.shape[1:])
        slices = upright.cropped((slice(span.start + step // 2, span.stop, step), *in_plane))
        labels, torch = np.empty(slices.grid.shape, np.uint8), import_module("torch")
        threads = torch.get_num_threads()
        torch.set_num_threads(parallel.thread_count())
        try:
            for first in range(0, len(labels), _BATCH):
                batch = slice(first, first + _BATCH)
                labels[batch] = self._inferer.apply(slices.values[batch].astype(np.float32))
                advance(min(batch.stop / len(labels), 1.0))
        finally:
            torch.set_num_threads(threads)
        return slices.with_values(labels)
