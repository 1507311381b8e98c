"""Puts together a result from what the stages of a registration left."""

from collections.abc import Sequence
from dataclasses import asdict

from ..analysis.common.lungs import Lungs
from ..analysis.registration import Registration
from ..engine.chest.scans import ChestPair
from ..engine.pipeline import Alignment
from ..parameters import CHEST, LUNGS, Parameters, parameter_record
from ..runtime import parallel
from ..scan.preparation import PreparedPair
from ..scan.study import Study
from .computed import ComputedResult, with_total
from .precision import round_displacement


def result_of(
    study: Study,
    pair: PreparedPair,
    chests: ChestPair | None,
    alignment: Alignment,
    parameters: Parameters,
    timings: dict[str, float],
    chest_warnings: list[str],
    *,
    label: str | None = None,
    thread_limit: int | None = None,
    is_phase: bool = False,
    lungs: Sequence[Lungs] = (),
) -> ComputedResult:
    """`alignment` is at the scans' own size. Its field becomes the result's, and is rounded as it will be stored."""
    round_displacement(alignment.field)
    registration = Registration(
        fixed=study.fixed,
        moving=study.moving,
        fixed_mask=study.fixed_mask.labels,
        moving_mask=study.moving_mask.labels,
        fixed_label_names=study.fixed_mask.names,
        moving_label_names=study.moving_mask.names,
        field=alignment.field,
        matches=alignment.matches,
        chests=chests,
        scale=pair.scale,
        flaws=pair.flaws,
        mask_doubts=(study.fixed_mask.doubts, study.moving_mask.doubts),
        lung_weights_g=(study.fixed_mask.weight_g, study.moving_mask.weight_g),
        is_quiet_breath=is_phase,
    )
    record = {
        "label": label,
        "inputs": study.record,
        **parameter_record(parameters),
        "region": CHEST if chests else LUNGS,
        "scale": pair.scale,
        "two_patient_ids": pair.flaws.two_patient_ids,
        "threads": parallel.thread_count(),
        "timings": with_total(timings),
        "optimiser": [asdict(level) for level in alignment.history],
        "warnings": [*study.warnings, *pair.flaws.warnings(), *chest_warnings, *alignment.warnings],
    }
    return ComputedResult(registration, study.landmarks, record, thread_limit, is_phase, lungs)


def lungs_to_analyse(study: Study, pair: PreparedPair) -> list[Lungs]:
    """For `result_of`, with all that can be found out before the map is."""
    found = []
    for side, (scan, mask) in enumerate(((study.fixed, study.fixed_mask), (study.moving, study.moving_mask))):
        lungs = Lungs(scan.image, mask.labels, mask.names, scan.field_of_view, pair.flaws.left_out(side))
        lungs.work_ahead()
        found.append(lungs)
    _ = found[0].sides  # the checks ask for those of the fixed lungs alone
    return found
