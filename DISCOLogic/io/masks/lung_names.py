"""Tells from a segment's name or terminology whether it is lung. Standard library only: the Slicer panel uses it."""

import re
import unicodedata
from collections.abc import Sequence

# SNOMED CT: lung, right lung, left lung, both lungs; upper, middle and lower lobe; the five lobes by side.
_LUNG_CODES = {"39607008", "3341006", "44029006", "74101002", "T-28000"}
_LOBE_CODES = {"45653009", "72481006", "90572001", "42400003", "266005", "44714003", "41224006"}

_LUNG_WORD = re.compile(r"(left|right|[lr])?(lungs?|lungen?|poumons?|pulmon(es)?|polmon[ei]|pulmao|pulmoes|pulmo)[lr]?")
_LUNG_STEM = re.compile(r"lungen?|lungs?|poumons?|pulmon(?:es)?|polmon[ei]|pulmao|pulmoes|pulmo")
_SIDE_WORDS = {
    "left": {"l", "lt", "li", "left", "links", "linke", "g", "gauche", "izq", "izquierdo", "sx", "sin", "sinistro"},
    "right": {"r", "rt", "re", "right", "rechts", "rechte", "d", "droit", "der", "derecho", "dx", "dex", "destro"},
}
_ONE_LUNG = re.compile(r"ipsi|contra|homo", re.IGNORECASE)
_LOBE_ABBREVIATIONS = {"rul", "rml", "rll", "lul", "lll"}
_LOBE_LEVELS = {"upper", "middle", "lower", "superior", "inferior"}
# Lung CT Segmenter can cut each lung into halves and also into thirds, which overlap and are no lobes.
_ZONES = ("anterior", "posterior", "upper", "middle", "lower")
_NOT_THE_LUNG = re.compile(
    r"vessel|vascul|arter|vein|airway|bronch|trache|nodul|tumou?r|lesion|cancer|carcinom|mass|metasta|fissure|pleura"
    r"|effusion|emphysem|infiltrat|opacit|ggo|collapsed|inflated|consolidat|fibros|cyst|bulla|[gcpi]tv|liver|hepat"
    r"|thyroid|brain|pariet|tempor|stomach|colon|bowel|air$|gas$|outside|non$|not$"
)
# Radiotherapy's "Lungs-GTV" is the lungs less the tumour.
_SUBTRACTED_TARGET = re.compile(r"(?<=\w)[\s_]*(-|minus)[\s_]*i?[gcpi]tv.*", re.IGNORECASE)


def is_lung(name: str, terminology: str = "") -> bool:
    """Tell whether a segment is a lung or a lobe.

    `terminology` is Slicer's TerminologyEntry, alone or among its tags.
    """
    words = _words(name)
    return not is_something_else(name) and (
        any(_LUNG_WORD.fullmatch(word) for word in words)
        or _names_a_lobe(words)
        or _type_code(terminology) in _LUNG_CODES | _LOBE_CODES
    )


def is_lobe(name: str, terminology: str = "") -> bool:
    """Tell whether a segment that is lung is a lobe."""
    return _names_a_lobe(_words(name)) or _type_code(terminology) in _LOBE_CODES


def lungs_spanned(name: str, terminology: str = "") -> int:
    """Return 2 for a segment of both lungs, 1 for one of a single lung, and 0 for a lobe or anything else."""
    if is_lobe(name, terminology) or not is_lung(name, terminology):
        return 0
    return 1 if _side(name) or _side(" ".join(terminology.split("~")[2:4])) else 2


def is_something_else(name: str) -> bool:
    """Tell whether a name is that of something in or near the lung, such as "lung nodule" or "trachea"."""
    return any(_NOT_THE_LUNG.match(word) for word in _words(_SUBTRACTED_TARGET.sub("", name)))


def pick_lungs(segments: Sequence[tuple[str, str]]) -> list[int]:
    """Find the positions of the lungs among (name, terminology) pairs.

    Five lobes stand in for the lungs that they make.
    """
    lungs = [position for position, segment in enumerate(segments) if is_lung(*segment)]
    lobes = [position for position in lungs if is_lobe(*segments[position])]
    if len(lobes) >= 5:
        return lobes
    names = {segments[position][0] for position in lungs}
    zones = {f"{name} {zone}" for name in names if {f"{name} anterior", f"{name} upper"} <= names for zone in _ZONES}
    return [position for position in lungs if segments[position][0] not in zones]


def pick_lung_structures(structures: Sequence[tuple[str, str]]) -> list[int]:
    """Pick the lungs among a planning system's structures: the plainest name for each lung, or else for both.

    Beside the lungs, those often hold their sum, and copies with margins or for optimising.
    """
    lungs = pick_lungs(structures)
    if any(_names_a_lobe(_words(structures[position][0])) for position in lungs) and len(lungs) == 5:
        return lungs
    by_side: dict[str, list[int]] = {"left": [], "right": [], "": []}
    for position in lungs:
        name, terminology = structures[position]
        if not is_lobe(name, terminology):
            by_side[_side(name) or _side(" ".join(terminology.split("~")[2:4]))].append(position)

    def plainest(side: str) -> list[int]:
        lengths = {position: _further_letters(structures[position][0]) for position in by_side[side]}
        return [position for position, length in lengths.items() if length == min(lengths.values())]

    if by_side["left"] and by_side["right"]:
        return sorted(plainest("left")[:1] + plainest("right")[:1])
    paired = [position for position in by_side[""] if _ONE_LUNG.search(structures[position][0])]
    if len(paired) == len(by_side[""]):
        return lungs
    by_side[""] = [position for position in by_side[""] if position not in paired]
    return sorted(plainest("left") + plainest("right") + plainest(""))


def _side(name: str) -> str:
    words = [part for word in _words(name) for part in _LUNG_STEM.split(word)]
    sides = [side for side, spellings in _SIDE_WORDS.items() if spellings.intersection(words)]
    return sides[0] if len(sides) == 1 else ""


def _further_letters(name: str) -> int:
    """Count the letters that a name has besides lung and a side. So "Lung_L" has none, and "Lung_L+5mm" some."""
    plain = {"", "both", "total", "whole", "combined", *_SIDE_WORDS["left"], *_SIDE_WORDS["right"]}
    words = [part for word in _words(name) for part in _LUNG_STEM.split(word)]
    return sum(len(word) for word in words if word not in plain) + 2 * bool(re.search(r"[+-]\s*\d", name))


def _words(name: str) -> list[str]:
    unaccented = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented).casefold())


def _names_a_lobe(words: list[str]) -> bool:
    return bool(_LOBE_ABBREVIATIONS.intersection(words) or ("lobe" in words and _LOBE_LEVELS.intersection(words)))


def _type_code(terminology: str) -> str:
    """Read the code of a terminology entry's type.

    An entry is context~category~type~modifier~..., each code as scheme^value^meaning. A tumour's later fields may name
    the lung as its site, so only the type counts.
    """
    fields = terminology.rpartition("TerminologyEntry:")[2].split("~")
    code = fields[2].split("^") if len(fields) > 2 else []
    return code[1] if len(code) > 1 else ""
