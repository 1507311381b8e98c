"""What descriptions, tags and file names say of a volume: its place in the breath, or that it is no phase."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .candidates import FEWEST_PHASES, Candidate

AVERAGE, MAXIMUM, MINIMUM = "an average", "a maximum-intensity projection", "a minimum-intensity projection"

_WORDS = {
    MINIMUM: r"t?min[-_ ]?ip|minimum",
    MAXIMUM: r"t?mip|t?max[-_ ]?ip|maximum",
    AVERAGE: r"t?averaged?|avg|ave|aip|av[eg][-_ ]?ip|mean",
    "a free-breathing or planning scan": r"free[-_ ]?breath(?:ing)?|(?<!\d)fb(?!\d)|planning|untagged",
}
_NUMBER = r"(?<![\d.])\d{1,3}(?:[.,]\d+)?"
_PERCENT = r" *(?:%|pct|percent)"
_IN, _EX = r"in(?:h|hale|halation|sp|spiration)?", r"ex(?:h|hale|halation|p|piration)?"
_DIRECTION = rf"(?<![a-z])(?:{_IN}|{_EX})(?![a-z])"
_PERCENTAGE = re.compile(rf"({_NUMBER}){_PERCENT}(?:[ _-]*({_IN}|{_EX})(?![a-z]))?")
_BARE_DEPTHS = (rf"{_DIRECTION}[ _-]*{_NUMBER}(?!\d)", rf"{_NUMBER}(?=[ _-]*{_DIRECTION})")
# The share of iterative reconstruction, and the range of all phases.
_NO_PHASE = re.compile(
    r"(?:asir(?:-?v)?|dose)[ :=_]*\d+ *%|\d+ *% *asir|(?<![\d.])0 *%? *(?:-+>?|to) *(?:[5-9]\d|100) *%"
)
_EXTENSION = re.compile(r"(\.seq)?\.(nii|nrrd|nhdr|mha|mhd|hdr|img|dcm)(\.gz)?$")


class Label(NamedTuple):
    number: float
    """A percentage, or else any number that rises through the breath."""
    is_percentage: bool = False
    direction: str = ""
    """ "In" or "Ex", if the percentage is of the breath's depth rather than of its duration."""

    @property
    def name(self) -> str:
        return f"{round(self.number, 1):g}% {self.direction}".strip()

    @property
    def time(self) -> float:
        share = self.number / 100
        return {"": share, "In": share / 2, "Ex": 1 - share / 2}[self.direction] % 1


Labels = dict[Candidate, Label]


def stated_kinds(candidates: Sequence[Candidate]) -> dict[Candidate, str]:
    """Find those that are said to be no phase, and what they are. A word that most of them have says nothing."""
    texts = {
        each: f"{each.description} {name} {each.header.image_type if each.header else ''}".casefold()
        for each, name in zip(candidates, _names(candidates), strict=True)
    }
    kinds: dict[Candidate, str] = {}
    for kind, words in _WORDS.items():
        found = {each: set(re.findall(rf"(?<![a-z])({words})(?![a-z])", text)) for each, text in texts.items()}
        counts = Counter(word for words_found in found.values() for word in words_found)
        for each, words_found in found.items():
            if any(counts[word] < FEWEST_PHASES or counts[word] <= len(texts) / 3 for word in words_found):
                kinds.setdefault(each, kind)
    return kinds


def find_labels(candidates: Sequence[Candidate]) -> Labels:
    """Label the phases from the surest source that tells them apart.

    It may leave some unlabelled, and is empty if none does.
    """
    descriptions = {each: each.description.casefold() for each in candidates}
    names = dict(zip(candidates, _names(candidates), strict=True))
    tagged = [_tagged(candidates, tag) for tag in range(3)]
    nominal = {each: Label(label.number, True) for each, label in tagged[0].items() if 0 <= label.number <= 100}
    for labels in (_percentages(descriptions), nominal, _percentages(names), _depths(descriptions), _depths(names)):
        if len(set(labels.values())) > 1:
            return labels
    numbered = [*tagged[1:], *_numbers(descriptions), *_numbers(names)]
    usable = [each for each in numbered if _may_count_phases(each, len(candidates))]
    for labels in usable:
        if _look_like_percentages([label.number for label in labels.values()]):
            return {each: Label(label.number, True) for each, label in labels.items()}
    if usable and usable[0] in tagged:
        return usable[0]
    return max(usable, key=_distinct, default={})


def _may_count_phases(labels: Labels, candidates: int) -> bool:
    """Tell whether numbers may count the phases.

    Numbers that some scans lack or share must form a series, unlike those that a random name has by chance.
    """
    numbers = sorted({label.number for label in labels.values()})
    if len(numbers) < FEWEST_PHASES or len(labels) <= candidates / 2:
        return False
    return len(numbers) == candidates or numbers[-1] - numbers[0] < 2 * len(numbers) or _look_like_percentages(numbers)


def _distinct(labels: Labels) -> int:
    return len(set(labels.values()))


def _names(candidates: Sequence[Candidate]) -> list[str]:
    """List the paths from where they part, without extensions."""
    parts = [each.location.parts if each.location else () for each in candidates]
    located = [each for each in parts if each]
    shared = len(os.path.commonprefix([each[:-1] for each in located])) if located else 0
    return [_EXTENSION.sub("", "/".join(each[shared:]).casefold()) for each in parts]


def _percentages(texts: dict[Candidate, str]) -> Labels:
    """Read a percentage from each text.

    A direction follows its percentage. It may stand anywhere, as in "Ex 20%", if the texts have both directions.
    """
    ways = {each: {word[:2] for word in re.findall(_DIRECTION, text)} for each, text in texts.items()}
    has_both = {"in"} in ways.values() and {"ex"} in ways.values()
    labels = {}
    for each, text in texts.items():
        if (found := _PERCENTAGE.search(_NO_PHASE.sub(" ", text))) and _value(found[1]) <= 100:
            way = found[2] or (min(ways[each]) if has_both and len(ways[each]) == 1 else "")
            labels[each] = Label(_value(found[1]), True, way[:2].capitalize())
    if _are_depths(list(labels.values())):
        return {each: label._replace(direction=label.direction or "In") for each, label in labels.items()}
    return {each: Label(label.number, True) for each, label in labels.items()}


def _are_depths(labels: list[Label]) -> bool:
    """Tell percentages of the breath's depth from those of time with a remark, as in "50% exhale, 60% inhale".

    Those of depth all have a direction between the ends, and pass the same depths on the way in and on the way out.
    """
    inner = [label for label in labels if 0 < label.number < 100]
    if not inner or not all(label.direction for label in inner):
        return False
    inward, outward = ([label.number for label in inner if label.direction == way] for way in ("In", "Ex"))
    are_apart = inward and outward and (max(inward) < min(outward) or max(outward) < min(inward))
    return not are_apart or any(label.number == 100 for label in labels)


def _depths(texts: dict[Candidate, str]) -> Labels:
    """Read percentages of depth that lack their sign, as in "ex_20" or "20in"."""
    readings = [_percentages({each: re.sub(form, r"\g<0>%", texts[each]) for each in texts}) for form in _BARE_DEPTHS]
    sound = [
        labels
        for labels in readings
        if {label.direction for label in labels.values()} == {"In", "Ex"}
        and _look_like_percentages([label.number for label in labels.values()])
    ]
    return max(sound, key=_distinct, default={})


def _tagged(candidates: Sequence[Candidate], tag: int) -> Labels:
    texts = {each: each.header.phases[tag] for each in candidates if each.header}
    return {each: Label(float(text)) for each, text in texts.items() if re.fullmatch(r"\d{1,9}(\.\d+)?", text)}


def _numbers(texts: dict[Candidate, str]) -> list[Labels]:
    """Read from each text, for each word that a number follows, that number. The last word comes first."""
    by_word: dict[tuple[str, int], Labels] = defaultdict(dict)
    for each, text in texts.items():
        seen: Counter[str] = Counter()
        for word, number in re.findall(r"([^\W\d_]*)[\W_]*(\d{1,15}(?:\.\d+(?![.\d]))?)", text):
            by_word[word, seen[word]][each] = Label(float(number))
            seen[word] += 1
    return list(by_word.values())[::-1]


def _look_like_percentages(numbers: list[float]) -> bool:
    """Tell whether numbers run as in T00, T10, ..., T90."""
    step = 5 if max(numbers) - min(numbers) >= 50 else 10 if min(numbers) == 0 else None
    return step is not None and all(number % step == 0 and number <= 100 for number in numbers)


def _value(number: str) -> float:
    return float(number.replace(",", "."))
