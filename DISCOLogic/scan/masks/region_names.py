"""Tells the name of a part of the lungs from free text. Programs often name a segment after its file or patient."""

import re
import unicodedata

from ...io.masks.lung_names import is_lung, lungs_spanned

_ANATOMY = re.compile(
    r"upper|middle|mid|lower|superior|inferior|anterior|posterior|medial|lateral|apical|basal|apex|base|ventral|dorsal"
    r"|central|peripheral|core|peel|lingular?|lobes?|segment|zone|third|half|both|total|whole|combined|of|the|and"
    r"|(ipsi|contra)(lateral)?|minus|i?[gcp]tv|itv|(ober|mittel|unter)lappen|s|\d\d?"
)


def is_anatomical(name: str) -> bool:
    """Say whether a name has only words for a lung, a side or a part, and one or two small numbers."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())
    may_be_date = sum(map(str.isdecimal, words)) > 2
    return not may_be_date and all(_ANATOMY.fullmatch(word) or is_lung(word) or _is_side(word) for word in words)


def _is_side(word: str) -> bool:
    return "lung" not in word and lungs_spanned(f"lung {word}") == 1
