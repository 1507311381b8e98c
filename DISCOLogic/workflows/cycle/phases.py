"""Reads and examines each phase once, and says how it compares with the reference."""

import numpy as np

from ...engine.cycle.pipeline import PhaseFacts
from ...parameters import CHEST, Parameters
from ...scan.pair import measure_scale
from ...scan.phases.finding import Phase
from ...scan.reading import Source, read_scan
from ...scan.scan import Scan

_SAME_PLACE_MM, _SAME_VOXELS = 0.5, 0.1
_SAME_END_MM = 5.0


def source_of(phase: Phase) -> Source:
    return Source(f"phase {phase.name}", phase.source, phase.series, opener=phase.opener)


def read_phase(phase: Phase, parameters: Parameters, reference: Scan | None) -> tuple[Scan, PhaseFacts]:
    """Read a phase at the scale of the `reference`. Without one, this phase is to be the reference."""
    scan = read_scan(source_of(phase), reference.lungs if reference else None)
    scan = scan.at_scale(reference.scale if reference else parameters.scale or measure_scale([scan]))
    return scan, _compare(scan, reference or scan, parameters)


def _compare(scan: Scan, reference: Scan, parameters: Parameters) -> PhaseFacts:
    both, is_cut = (scan, reference), scan.examination.is_cut
    ends, references_ends = (np.divide(each.field_of_view.z_range_mm, each.scale) for each in both)
    shortfalls_mm = (ends - references_ends) * (1, -1)
    if is_cut or reference.examination.is_cut:  # the lungs' volumes compare only if they are cut alike
        is_in_place = scan.image.grid.matches(reference.image.grid, _SAME_PLACE_MM)
        is_alike = is_in_place and np.abs(shortfalls_mm).max() <= _SAME_END_MM
    else:
        is_alike = np.allclose(scan.lung_image.grid.spacing, reference.lung_image.grid.spacing, _SAME_VOXELS)
    if parameters.region == CHEST:
        is_alike &= len({each.chest_image(parameters.chest_voxel_mm) is None for each in both}) == 1
    artefacts = [artefact.scaled(1 / scan.scale).span_mm for artefact in scan.examination.artefacts]
    beyond = zip(((-np.inf, ends[0]), (ends[1], np.inf)), shortfalls_mm, strict=True)
    unscanned = [span for span, short_mm in beyond if is_cut or short_mm > _SAME_END_MM]
    return PhaseFacts(scan.lungs.ml, artefacts, unscanned, is_alike)
