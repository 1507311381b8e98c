"""The verdict on a cycle, and its warnings, from those of its phases."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...analysis.common.legend import FAIL, PASS, REVIEW, VERDICTS
from ...runtime.notices import warn
from ..data import warn_if_failed

_MOST_FAILED_SHARE = 1 / 3
_GAP = 1.6  # in usual steps between phases


def named(names: Sequence[str]) -> str:
    """Name phases, such as "phase 30%" and "phases 30%, 40% and 50%"."""
    return f"phase {names[0]}" if len(names) == 1 else f"phases {', '.join(names[:-1])} and {names[-1]}"


def by_phase(sentences: Iterable[tuple[str, str]], phase_count: int) -> list[str]:
    """Give each sentence once, with the phases that it is about. It takes pairs of a phase's name and a sentence."""
    names = defaultdict(list)
    for name, sentence in sentences:
        names[sentence].append(name)
    return [
        f"With {'any phase' if len(each) == phase_count else named(each)} as the moving scan: {sentence}"
        for sentence, each in names.items()
    ]


def time_weights(times: Sequence[float], counted: Sequence[bool]) -> np.ndarray:
    """Weigh each counted phase by the time that is nearer to it than to any other that is counted."""
    weights, kept = np.zeros(len(times)), np.compress(counted, times)
    steps = np.diff(kept, append=kept[0] + 1)
    weights[np.flatnonzero(counted)] = (steps + np.roll(steps, 1)) / 2
    return weights


def warn_of_failures(record: dict[str, Any]) -> None:
    """Warn if a cycle failed, and of the phases that a sum over it leaves out."""
    warn_if_failed(record)
    if failed := [each["name"] for each in record["phases"] if each["verdict"] == FAIL]:
        warn("failed_phase", f"The registration of {named(failed)} failed, so it is left out.")


def judge_cycle(phases: Sequence[dict[str, Any]], reference: int, extremes: tuple[int, int]) -> dict[str, Any]:
    """Give the verdict on the phases of `cycle.json`. `extremes` are the fullest and the emptiest of them."""
    failed = [each["name"] for each in phases if each["verdict"] == FAIL]
    reasons = []
    if len(failed) == len(phases) - 1 and phases[reference]["verdict"] != FAIL:
        reasons.append(
            f"No phase could be registered to the reference, phase {phases[reference]['name']}. Check that it is of "
            "the same patient as the others, or choose another reference."
        )
    elif failed:
        reasons.append(
            f"The registration of {named(failed)} failed: check that all phases are of one patient and one 4DCT. What "
            "failed is left out of the maps, the envelope and the accumulated dose."
        )
    if spoiled := [each["name"] for each in phases if each["artefacts_mm"] and each["verdict"] != FAIL]:
        advice = " Choose a reference that has none." * bool(phases[reference]["artefacts_mm"])
        reasons.append(
            f"There is a sorting artefact in {named(spoiled)}. Within it, the motion and the mid-position scan were "
            f"taken from the other phases, where enough of them are sound.{advice}"
        )
    reasons += _gaps_at_extremes(phases, extremes)
    worst_first = sorted((each for each in phases if each["verdict"] != PASS), key=lambda each: each["verdict"] != FAIL)
    reasons += by_phase(((each["name"], each["reasons"][0]) for each in worst_first), len(phases))
    if not reasons:
        return {"verdict": PASS, "reasons": [VERDICTS[PASS], f"Each of the {len(phases)} phases passed its checks."]}
    is_lost = len(failed) > _MOST_FAILED_SHARE * len(phases) or len(phases) - len(failed) < 3
    return {"verdict": FAIL if is_lost else REVIEW, "reasons": reasons}


def _gaps_at_extremes(phases: Sequence[dict[str, Any]], extremes: tuple[int, int]) -> list[str]:
    """Tell of gaps beside the ends of the breath, which may lie in them. Any other gap is bridged well enough."""
    times = [each["time"] for each in phases]
    steps = np.diff(times, append=times[0] + 1)
    is_gap = steps > _GAP * np.quantile(steps, 0.25, method="lower")
    return [
        f"A phase is missing beside phase {phases[index]['name']}, the {word} one. The breath may reach further "
        "there, so the amplitude, the ventilation and an envelope may be too small."
        for index, word in zip(extremes, ("fullest", "emptiest"), strict=True)
        if is_gap[index] or is_gap[index - 1]
    ]
