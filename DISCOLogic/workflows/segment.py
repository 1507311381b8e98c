"""The steps from one scan to its lungs or its lobes."""

from ..errors import InputError
from ..geometry.volume import Volume
from ..runtime.notices import warn
from ..runtime.progress import Progress
from ..scan.acquisition.posture import posture_text
from ..scan.lobes.division import ImplausibleLobes
from ..scan.lobes.finder import LobeFinder
from ..scan.reading import Source, read_scan


def segment_scan(source: Source, lobe_finder: LobeFinder | None, progress: Progress) -> Volume:
    """Label the lungs of a scan, or its lobes if there is a finder for them."""
    with progress.stage("Segmenting the lungs", 0.1 if lobe_finder else 1.0):
        scan = read_scan(source)
        if scan.posture:
            warn("posture", posture_text(scan.posture, "the scan"))
    try:
        return (lobe_finder.find_lobes(scan, True, progress, 1.0) if lobe_finder else scan.lungs).labels
    except ImplausibleLobes as reason:
        raise InputError(
            f"The lobes found in the {source.full_name} cannot be trusted: {reason}. Segment the lungs without lobes, "
            "or take the lobes from another program."
        ) from None
