"""What has happened to a result's scans and masks since it was made. Their fingerprints are kept in its record."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from .. import BREATH, SIDES, Node, images, lungs, sequences, stored
from ..inputs import Scan
from . import fingerprints, recorded
from .fingerprints import Fingerprint

_ENTRY = "fingerprints"
_MASKS = {"fixedLungs": "inhale lung mask", "movingLungs": "exhale lung mask", "target": "target"}
_TITLES = {"fixedVolume": "inhale scan", "movingVolume": "exhale scan", "sequence": "4DCT", **_MASKS}


class Recorded(Protocol):
    """What this module reads of a result's nodes."""

    record: Node

    @property
    def summary(self) -> dict[str, Any]: ...

    def __getattr__(self, role: str) -> Node: ...


class Inputs(NamedTuple):
    """The inputs as a run read them, by their role in the record."""

    entries: dict[str, Any]
    masks: dict[str, Node]


def ofPair(fixed: Scan, moving: Scan, ignoring: Node) -> Inputs:
    fingerprints.forget()
    taken = Inputs({}, {})
    for scan in (fixed, moving):
        taken.entries[f"{scan.side}Volume"] = _ofScan(scan.volume, ignoring)
        if scan.segmentation:
            role, keys = f"{scan.side}Lungs", [part.key for part in lungs.picked(scan.segmentation, scan.segments)]
            taken.masks[role] = scan.segmentation
            taken.entries[role] = _ofMask(scan.segmentation, keys, None, ignoring)
    return taken


def ofCycle(cycle: sequences.Cycle, ignoring: Node) -> Inputs:
    fingerprints.forget()
    entries: dict[str, Any] = {"sequence": _ofFrames(cycle.sequence, ignoring)}
    if cycle.target is None:
        return Inputs(entries, {})
    keys = [part.key for part in cycle.targetParts]
    entries["target"] = _ofMask(cycle.target, keys, cycle.values[cycle.reference or 0], ignoring)
    return Inputs(entries, {"target": cycle.target})


def remember(result: Recorded, taken: Inputs) -> None:
    for role in _MASKS:
        result.record.SetNodeReferenceID(role, taken.masks[role].GetID() if role in taken.masks else None)
    stored.put(result.record, _ENTRY, taken.entries | {"knowsMasks": True})


def adopt(result: Recorded, *, isFromScene: bool = False) -> None:
    """Take the scans as they are for a result that was made elsewhere or earlier, unless its summary rules them out."""
    fingerprints.forget()
    entries: dict[str, Any] = {}
    if sequence := result.record.GetNodeReference("sequence"):
        entries["sequence"] = _ofFrames(sequence, result.transform)
    for side in SIDES:
        if volume := result.record.GetNodeReference(f"{side}Volume"):
            # A saved scene's grid transforms come back cubic, so the scan would now be resampled otherwise.
            isComparable = not isFromScene or images.matrixOf(images.placement(volume, result.transform)) is not None
            isOther = isComparable and recorded.contradicts(result.summary, side, volume, result.transform)
            entries[f"{side}Volume"] = None if isOther else _ofScan(volume, result.transform)
    for role in _MASKS:
        result.record.SetNodeReferenceID(role, None)
    stored.put(result.record, _ENTRY, entries)


def adoptIfUnknown(result: Recorded) -> None:
    if stored.get(result.record, _ENTRY) is None and result.summary:
        adopt(result, isFromScene=True)


def since(result: Recorded) -> list[str]:
    """Give a sentence for each change.

    It is quick: voxels are read only after Slicer has been told that they changed.
    """
    entries, ignoring, sentences = stored.get(result.record, _ENTRY, {}), result.transform, []
    for role in filter(entries.__contains__, _TITLES):
        node, then = result.record.GetNodeReference(role), entries[role]
        if node is None:
            change = "was deleted"
        elif then is None:
            change = "is not the one that was registered, or lies elsewhere"
        elif role == "sequence":
            change = _inFrames(then, _ofFrames(node, ignoring))
        elif role in _MASKS:
            change = _between(then, _ofMask(node, then["keys"], then["indexValue"], ignoring))
        else:
            change = _between(then, _ofScan(node, ignoring), isProxy=sequences.sequenceOf(node) is not None)
        if change:
            sentences.append(f"The {_TITLES[role]} {change}.")
    return sentences


def inputNodes(result: Recorded) -> list[Node]:
    """List the nodes whose events may change what `since` says."""
    return [node for node in (*map(result.record.GetNodeReference, _TITLES), result.fixedVolume) if node]


def otherLungs(result: Recorded, scans: Sequence[Scan]) -> list[str]:
    """Give a sentence for each scan whose lungs are chosen otherwise than they were for the result."""
    entries, sentences = stored.get(result.record, _ENTRY, {}), []
    for scan in scans:
        role = f"{scan.side}Lungs"
        if scan.segmentation and entries.get("knowsMasks") and f"{scan.side}Volume" in entries:
            isUsed = scan.segmentation is result.record.GetNodeReference(role)
            if not isUsed or (scan.segments is not None and set(scan.segments) != set(entries[role]["keys"])):
                sentences.append(f"This result was not made with the {BREATH[scan.side]} lungs that are now chosen.")
    return sentences


def _ofScan(volume: Node, ignoring: Node) -> Fingerprint:
    return fingerprints.ofScan(volume, images.placement(volume, ignoring))


def _ofFrames(sequence: Node, ignoring: Node) -> list[Fingerprint]:
    browser = sequences.browserOf(sequence)
    proxy = browser and browser.GetProxyNode(sequence)
    frames = map(sequence.GetNthDataNode, range(sequence.GetNumberOfDataNodes()))
    return [fingerprints.ofScan(frame, images.placement(proxy or frame, ignoring)) for frame in frames]


def _ofMask(node: Node, keys: list[str | int], indexValue: str | None, ignoring: Node) -> dict[str, Any]:
    """Take a mask's fingerprint.

    A cycle's target that plays along with it is taken from its own sequence, at the reference's `indexValue`.
    """
    played = indexValue is not None and sequences.sequenceOf(node)
    content = (played and played.GetDataNodeAtValue(indexValue, False)) or node
    return {
        "keys": keys,
        "indexValue": indexValue,
        **fingerprints.ofMask(content, keys, images.placement(node, ignoring)),
    }


def _between(then: Any, now: Any, *, isProxy: bool = False) -> str:
    if then["checksum"] != now["checksum"]:
        return "shows another phase, or was edited" if isProxy else "was edited"
    return "was moved or resized" if fingerprints.hasMoved(then, now) else ""


def _inFrames(then: list[Fingerprint], now: list[Fingerprint]) -> str:
    if len(then) != len(now):
        return f"has {len(now)} frames, and had {len(then)}"
    changes = {frame: change for frame, pair in enumerate(zip(then, now, strict=True)) if (change := _between(*pair))}
    if not changes:
        return ""
    where = f" in frame{'s' * (len(changes) > 1)} {', '.join(map(str, changes))}" * (len(changes) < len(now))
    return next(iter(changes.values())) + where
