"""Lists the volumes in files, folders and images that may be phases, from their headers alone."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import SimpleITK as sitk

from ...errors import InputError
from ..dicom.files import files_below, may_be_dicom, named
from ..images.layers import Layer, layers_of
from ..images.sources import files_of, opening
from ..source_image import ImageSource, NotCtError, Opener, SourceImage, capitalised, damaged, describe

if TYPE_CHECKING:
    from ..dicom.acquisitions import Acquisition
    from ..dicom.slices import Slice

MOST_CANDIDATES = 100
_MOST_FILES = 100_000
_IMAGE_EXTENSIONS = (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd")


@dataclass(frozen=True, eq=False)
class Candidate:
    source: ImageSource
    name: str
    """For `describe`, and fit to be stored."""
    location: Path | None = None
    """The file, or the folder of the slices, if the name of that may tell which phase it is."""
    opener: Opener | None = None
    series: str | None = None
    description: str = field(default="", repr=False)
    """Free text from a header, which must never be stored."""
    header: "Slice | None" = None
    is_in_folder: bool = False
    """It was found, not named by the user."""

    @property
    def described(self) -> str:
        return describe(self.source, self.name)


def find_candidates(sources: Sequence[ImageSource], warnings: list[str]) -> list[Candidate]:
    """In the order given."""
    candidates: list[Candidate] = []
    for position, source in enumerate(sources):
        if isinstance(source, sitk.Image):
            name = "image" if len(sources) == 1 else f"image at index {position}"
            candidates += _of_layers(source, name, layers_of(source, f"the {name}"))
        elif isinstance(source, str | os.PathLike):
            with opening(describe(source, "phases")):
                candidates += _of_path(source, warnings)
        else:
            raise InputError(f"A phase is a {type(source).__name__}. Give paths or SimpleITK images.")
    if len(candidates) > MOST_CANDIDATES:
        raise InputError(
            f"There are {len(candidates)} volumes among the phases, and the limit is {MOST_CANDIDATES}. "
            "Give the phases of one breath."
        )
    return candidates


def _of_path(source: str | os.PathLike[str], warnings: list[str]) -> list[Candidate]:
    if os.path.isdir(source):
        return _of_folder(source, warnings)
    if may_be_dicom(source):
        return _of_dicom(source, [Path(source)], warnings)[0]
    layers = layers_of(Path(source), describe(source, "scan")) if os.path.isfile(source) else None
    return _of_layers(source, "scan", layers)


def _of_layers(source: ImageSource, name: str, layers: list[Layer] | None) -> list[Candidate]:
    """What is no image in a known format is left to the reader, which says so."""
    if layers is None or len(layers) == 1:
        return [Candidate(source, name, _location(source))]
    whole = f"of the {name}" if isinstance(source, sitk.Image) else "of"
    return [
        Candidate(source, f"volume {index} {whole}", opener=layer.opener, description=layer.index_value)
        for index, layer in enumerate(layers)
    ]


def _location(source: ImageSource) -> Path | None:
    return None if isinstance(source, sitk.Image) else Path(os.path.abspath(source))


def _of_folder(folder: str | os.PathLike[str], warnings: list[str]) -> list[Candidate]:
    described = describe(folder, "folder")
    files = sorted(itertools.islice(files_below(Path(folder), broken_links=True), _MOST_FILES + 1))
    if len(files) > _MOST_FILES:
        raise InputError(f"There are over {_MOST_FILES:,} files in {described}. Give the folder of one 4DCT.")
    files = [file for file in files if not file.name.startswith(".")]
    dicom = [file for file in files if may_be_dicom(file)]
    candidates, used = _of_dicom(folder, dicom, warnings) if dicom else ([], set())
    used.update(dicom)
    sequences: dict[Path, list[Layer]] = {}
    for file in [file for file in files if file not in used]:
        try:
            layers = layers_of(file, describe(file, "scan")) if file.is_file() else None
        except NotCtError:
            continue
        if layers and len(layers) > 1:
            sequences[file] = layers
        elif layers or file.name.lower().endswith(_IMAGE_EXTENSIONS):
            candidates.append(Candidate(file, "scan", _location(file), is_in_folder=True))
            used.update(files_of(file))
    if len(sequences) == 1 and len(candidates) < 3:
        ((file, layers),) = sequences.items()
        used.difference_update(each.source for each in candidates)
        used.update(files_of(file))
        candidates = _of_layers(file, "scan", layers)
    elif len(sequences) > 1 and len(candidates) < 3:
        raise InputError(f"{capitalised(described)} holds several 4-D files: {named(list(sequences))}. Give one.")
    if others := [file for file in files if file not in used]:
        warnings.append(f"In {described}, {len(others)} file(s) are no phase and were left out: {named(others)}.")
    return candidates


def _of_dicom(
    source: str | os.PathLike[str], files: list[Path], warnings: list[str]
) -> tuple[list[Candidate], set[Path]]:
    """The CT volumes, and the damaged files, which get a warning here."""
    from ..dicom.acquisitions import FEWEST_SLICES  # pydicom is slow to import
    from ..dicom.reader import note_unreadable
    from ..dicom.series import find_stacks, listed_volumes, summary
    from ..dicom.slices import find_slices, quiet_pydicom

    path = Path(source)
    described = describe(source, "folder" if path.is_dir() else "file")
    with quiet_pydicom():
        slices, unreadable = find_slices(path, described)
    if unreadable and not path.is_dir():
        raise damaged(described, "its DICOM header is truncated or not valid")
    note_unreadable(unreadable, described, warnings)
    volumes = listed_volumes(find_stacks(slices, described, warnings)) if slices else []
    candidates, unused = [], set(files) - set(unreadable)
    for position, volume in enumerate(volumes, 1):
        first, paths = volume.slices[0], {each.path for each in volume.slices}
        if first.modality != "CT" or len(volume.slices) < FEWEST_SLICES:
            continue
        unused -= paths
        candidates.append(
            Candidate(
                source,
                f"series #{position} ({summary(volume.slices)}) in",
                _location(os.path.commonpath(list(paths))),
                partial(_read_acquisition, volume),
                f"#{position}",
                first.description,
                first,
                is_in_folder=len(volumes) > 1,
            )
        )
    if unused:
        warnings.append(
            f"In {described}, {len(unused)} DICOM file(s) are no part of a CT volume and were left out, as scout "
            "views, doses and structure sets are."
        )
    return candidates, set(unreadable)


def _read_acquisition(acquisition: "Acquisition", described: str, warnings: list[str]) -> SourceImage:
    from ..dicom.reader import read_stack
    from ..dicom.series import checked_stack

    return read_stack(checked_stack(acquisition, described, warnings), described, warnings)
