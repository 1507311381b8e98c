"""All that the Slicer module imports from this package, besides `InputError` and `Parameters`.

Slicer's own Python has NumPy but not the engine's other packages, so nothing here may load those. The engine itself
runs in a `Worker`. These names are no public interface: they change together with the module.
"""

# ruff: noqa: F401

from .analysis.common import legend
from .cli.common.console import Console
from .cli.common.options import value_text
from .cli.dispatch import build_parser
from .io import atomic
from .io.atomic import check_new_file, new_file
from .io.dicom import irregular
from .io.dicom.files import may_be_dicom
from .io.dicom.irregular import tells_of_new_grid
from .io.images.nrrd_checksum import is_intact
from .io.masks.lung_names import is_lobe, is_something_else, lungs_spanned, pick_lungs
from .io.points.files import format_points
from .io.tables import write_csv
from .parameters import LUNGS, PRESETS, Description
from .results import folder as layout
from .results import input_index
from .results.folder import CYCLE
from .results.input_index import with_paths
from .results.kinds import DOSE, DOSE_UNITS, KINDS, LABELS
from .results.upgrade import match_notices, storable_report, upgrade
from .runtime.notices import Notice, collected, warn
from .runtime.privacy import quoted, storable, storable_record
from .runtime.scratch import ScratchFolder, remove_abandoned
from .runtime.worker import LOG, OUTPUT, Worker
from .scan.lobes.labels import LOBE_COLOURS, LOBE_NAMES
