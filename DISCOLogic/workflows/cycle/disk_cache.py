"""Keeps on disk what each phase will need later, so that memory does not grow with their number."""

import pickle
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

Item = TypeVar("Item")


class DiskCache(Generic[Item]):
    """One object for each phase, in a folder that this process made for itself."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder

    def __setitem__(self, phase: int, item: Item) -> None:
        with (self._folder / str(phase)).open("wb") as file:
            pickle.dump(item, file, pickle.HIGHEST_PROTOCOL)

    def __getitem__(self, phase: int) -> Item:
        with (self._folder / str(phase)).open("rb") as file:
            return pickle.load(file)


class DiskStack:
    """One array for each phase, all of one shape, which can be read back a slab at a time."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder

    def __setitem__(self, phase: int, values: np.ndarray) -> None:
        np.save(self._folder / f"{phase}.npy", values)

    def __getitem__(self, phase: int) -> np.ndarray:
        return np.load(self._folder / f"{phase}.npy")

    def slabs(self, phases: Iterable[int], index: Any) -> np.ndarray:
        return np.array([np.load(self._folder / f"{phase}.npy", mmap_mode="r")[index] for phase in phases])
