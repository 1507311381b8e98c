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
from ...geometry.volume import Volume
from ...io.dicom.files import listed_files, may_be_dicom
from ...io.images.layers import Layer, layers_of
from ...io.images.sources import files_of, opening
from ...io.source_image import ImageSource, NotCtError, Opener, SourceImage, capitalised, damaged, describe, file_names
from ...runtime.notices import collected, note, warn
from ..acquisition.ct import read_ct

if TYPE_CHECKING:
    from ...io.dicom.acquisitions import Acquisition
    from ...io.dicom.slices import Slice

FEWEST_PHASES, MOST_CANDIDATES = 3, 100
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

    def read(self) -> Volume:
        """Read it without notices. Its repairs are announced when it is read as a phase."""
        with collected(hold=True):
            return read_ct(self.source, name=self.name, opener=self.opener)

    def leave_out(self, reason: str) -> None:
        warn("scan_left_out", f"{capitalised(self.described)} {reason}, so it was left out.")


def find_candidates(sources: Sequence[ImageSource]) -> list[Candidate]:
    """List the volumes that may be phases, in the order given."""
    candidates: list[Candidate] = []
    for position, source in enumerate(sources):
        if isinstance(source, sitk.Image):
            name = "image" if len(sources) == 1 else f"image at index {position}"
            candidates += _of_layers(source, name, layers_of(source, f"the {name}"))
        elif isinstance(source, str | os.PathLike):
            with opening(describe(source, "phases")):
                candidates += _of_path(source)
        else:
            raise InputError(f"A phase is a {type(source).__name__}. Give paths or SimpleITK images.")
    if len(candidates) > MOST_CANDIDATES:
        raise InputError(
            f"There are {len(candidates)} volumes among the phases, and the limit is {MOST_CANDIDATES}. "
            "Give the phases of one breath."
        )
    return candidates


def _of_path(source: str | os.PathLike[str]) -> list[Candidate]:
    if os.path.isdir(source):
        return _of_folder(source)
    if may_be_dicom(source):
        return _of_dicom(source, [Path(source)])[0]
    layers = layers_of(Path(source), describe(source, "scan")) if os.path.isfile(source) else None
    return _of_layers(source, "scan", layers)


def _of_layers(source: ImageSource, name: str, layers: list[Layer] | None) -> list[Candidate]:
    """Make a candidate of each layer. What is no image in a known format is left to the reader, which says so."""
    if layers is None or len(layers) == 1:
        return [Candidate(source, name, _location(source), description=layers[0].index_value if layers else "")]
    whole = f"of the {name}" if isinstance(source, sitk.Image) else "of"
    return [
        Candidate(source, f"volume {index} {whole}", opener=layer.opener, description=layer.index_value)
        for index, layer in enumerate(layers)
    ]


def _location(source: ImageSource) -> Path | None:
    return None if isinstance(source, sitk.Image) else Path(os.path.abspath(source))


def _of_folder(folder: str | os.PathLike[str]) -> list[Candidate]:
    described = describe(folder, "folder")
    files = [file for file in listed_files(Path(folder), described) if not file.name.startswith(".")]
    dicom = [file for file in files if may_be_dicom(file)]
    candidates, used = _of_dicom(folder, dicom) if dicom else ([], set())
    used.update(dicom)
    sequences: dict[Path, list[Layer]] = {}
    for file in [file for file in files if file not in used]:
        layers = _layers_if_image(file)
        if layers and len(layers) >= FEWEST_PHASES and ".seg." not in file.name.lower():
            sequences[file] = layers
        elif len(layers) == 1 if layers else _is_named_as_image(file):
            candidates.append(Candidate(file, "scan", _location(file), is_in_folder=True))
            used.update(files_of(file))
    if sequences and len(list(itertools.islice(filter(_is_ct, candidates), FEWEST_PHASES))) < FEWEST_PHASES:
        if len(sequences) > 1:
            raise InputError(f"{capitalised(described)} holds several 4-D files: {file_names(sequences)}. Give one.")
        for each in candidates:
            each.leave_out("is no part of the 4-D file beside it")
        ((file, layers),) = sequences.items()
        used.update(files_of(file))
        candidates = _of_layers(file, "scan", layers)
    if others := [file for file in files if file not in used]:
        # Their names are not given, since a report or a note is often named after the patient.
        note("files_left_out", f"In {described}, {len(others)} file(s) are no 3-D scan and were left out.")
    return candidates


def _is_named_as_image(file: Path) -> bool:
    return file.name.lower().endswith(_IMAGE_EXTENSIONS)


def _layers_if_image(file: Path) -> list[Layer] | None:
    """List a file's layers, if it can be read.

    A damaged image may be a phase. Its reader raises the error, unless its name says that it is none.
    """
    try:
        return layers_of(file, describe(file, "scan"))
    except (InputError, OSError):
        return None


def _is_ct(candidate: Candidate) -> bool:
    try:
        candidate.read()
    except NotCtError:
        return False
    return True


def _of_dicom(source: str | os.PathLike[str], files: list[Path]) -> tuple[list[Candidate], set[Path]]:
    """Find the CT volumes, and the damaged files, which get a warning here."""
    from ...io.dicom.acquisitions import FEWEST_SLICES  # pydicom is slow to import
    from ...io.dicom.reader import note_unreadable
    from ...io.dicom.series import find_stacks, listed_volumes, summary
    from ...io.dicom.slices import find_slices, quiet_pydicom

    path = Path(source)
    described = describe(source, "folder" if path.is_dir() else "file")
    with quiet_pydicom():
        slices, unreadable = find_slices(path, described)
    if unreadable and not path.is_dir():
        raise damaged(described, "its DICOM header is truncated or not valid")
    note_unreadable(unreadable, described)
    volumes = listed_volumes(find_stacks(slices, described)) if slices else []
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
        note(
            "files_left_out",
            f"In {described}, {len(unused)} DICOM file(s) are no part of a CT volume and were left out, as scout "
            "views, doses and structure sets are.",
        )
    return candidates, set(unreadable)


def _read_acquisition(acquisition: "Acquisition", described: str) -> SourceImage:
    from ...io.dicom.reader import read_stack
    from ...io.dicom.series import checked_stack

    return read_stack(checked_stack(acquisition, described), described)
