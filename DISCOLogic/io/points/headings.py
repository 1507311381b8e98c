"""Tells from a table's headings which columns hold the coordinates, and along which axes."""

import re
from typing import NamedTuple

_AXES = {"xyz": None, "lps": "lps", "ras": "ras", "ijk": "index"}
_AFFIX = "(?:pos|position|coord|coords|coordinate|loc|world|phys|point|pt|val|mm|cm|um|vox|voxel|index)"
# For each LPS axis, the word for its positive and for its negative direction.
_DIRECTIONS = (("left", "right"), ("posterior", "anterior"), ("superior", "inferior"))
_SYNONYMS = {"post": "posterior", "ant": "anterior", "sup": "superior", "inf": "inferior"}
_SYNONYMS |= {"cranial": "superior", "head": "superior", "caudal": "inferior", "foot": "inferior", "feet": "inferior"}
_SYNONYMS |= {"dorsal": "posterior", "ventral": "anterior"}
_SYNONYMS |= {word[0]: word for pair in _DIRECTIONS for word in pair}
_BOTH_WAYS = ({"lr", "rl", "ml", "lateral"}, {"ap", "pa"}, {"si", "is", "cc", "hf", "fh"})


class Axes(NamedTuple):
    candidates: list[list[int]]
    """For each of the three axes, the columns that name it."""
    system: str | None = None  # "lps", "ras" or "index", if the headings say
    signs: tuple[int, ...] = (1, 1, 1)
    """What takes each column to that system: 1 or -1, or 0 if its heading names both directions."""


def words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())


def named_axes(cells: list[str]) -> Axes | None:
    """Find the columns that name three axes.

    A bare letter counts before a direction, and a direction before a letter within a longer heading.
    """
    for letters, system in _AXES.items():
        if all(exact := [[n for n, cell in enumerate(cells) if cell.lower() == letter] for letter in letters]):
            if system and (preferred := _within_headings(cells, "xyz")):
                return Axes(preferred)
            return Axes(exact, system)
    loose = next(
        (Axes(found, system) for letters, system in _AXES.items() if (found := _within_headings(cells, letters))), None
    )
    anatomical = _anatomical(cells)
    if loose and anatomical and not loose.system and sorted(loose.candidates) != sorted(anatomical.candidates):
        return loose  # the directions head other columns
    return anatomical or loose


def _within_headings(cells: list[str], letters: str) -> list[list[int]] | None:
    """Find the axes' letters in longer headings, such as "x (mm)", "posX" and "xpos"."""
    patterns = [re.compile(f"{_AFFIX}?{letter}{_AFFIX}?") for letter in letters]
    found = [[n for n, cell in enumerate(cells) if any(map(each.fullmatch, words(cell)))] for each in patterns]
    return found if _are_three(found) else None


def _are_three(found: list[list[int]]) -> bool:
    return all(found) and len({columns[0] for columns in found}) == 3


def _anatomical(cells: list[str]) -> Axes | None:
    said = [{_SYNONYMS.get(word, word) for word in words(cell)} for cell in cells]
    found = [
        [n for n, each in enumerate(said) if each & {*pair, *both_ways}]
        for pair, both_ways in zip(_DIRECTIONS, _BOTH_WAYS, strict=True)
    ]
    if not _are_three(found):
        return None
    signs = tuple(
        (positive in said[columns[0]]) - (negative in said[columns[0]])
        for (positive, negative), columns in zip(_DIRECTIONS, found, strict=True)
    )
    if 0 in signs:
        return Axes(found, None, (0, 0, 0))
    return Axes(found, "ras") if signs == (-1, -1, 1) else Axes(found, "lps", signs)
