"""The few lines on standard output that end a registration."""

import os
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...analysis.common.legend import FAIL, VERDICTS
from ...parameters import CHEST, LUNGS
from ...results.folder import CYCLE, RECORD, REPORT
from ...results.upgrade import match_notices
from ...runtime.notices import NOTE, WARNING
from .console import printable

_WIDTH = 100
_LABEL_WIDTH = 12
_REGISTERED = {CHEST: "the whole chest was registered", LUNGS: "only the lungs were registered"}


def print_summary(record: dict[str, Any], folder: Path, further_rows: Iterable[tuple[str, str]] = ()) -> None:
    jacobian = record["jacobian"]
    _row("Result", f"{folder}, in {record['timings']['total']:.0f} s")
    _row("Region", _REGISTERED[record["region"]])
    _row(
        "Jacobian",
        f"mean {jacobian['mean']:.3f}, from {jacobian['min']:.2f} to {jacobian['max']:.2f} in the lungs; "
        f"{jacobian['folded_percent']:g}% folded",
    )
    if function := record.get("lung_function"):
        total = function["total"]
        _row("Lungs", f"{total['fixed_ml']:.0f} ml in the fixed scan, {total['moving_ml']:.0f} ml in the moving one")
    if landmarks := record.get("landmarks"):
        _row(
            "Landmarks",
            f"mean error {landmarks['mean_mm']:.2f} mm, from {landmarks['before_mm']:.2f} mm before; "
            f"95th percentile {landmarks['p95_mm']:.2f} mm; {landmarks['count']} pairs",
        )
    for label, text in further_rows:
        _row(label, text)
    _print_ending(record, folder, RECORD)


def print_cycle_summary(record: dict[str, Any], folder: Path) -> None:
    phases, amplitude = record["phases"], record["lung_amplitude_mm"]
    fullest, emptiest = phases[record["fullest"]], phases[record["emptiest"]]
    _row("Cycle", f"{folder}, in {record['timings']['total']:.0f} s")
    _row(
        "Phases",
        f"{', '.join(each['name'] for each in phases)}; the reference is {phases[record['reference']]['name']}",
    )
    _row("Region", _REGISTERED[record["region"]])
    _row(
        "Lungs",
        f"{fullest['lung_ml']:.0f} ml in phase {fullest['name']}, {emptiest['lung_ml']:.0f} ml in phase "
        f"{emptiest['name']}; they travel {amplitude['mean']:.1f} mm on average",
    )
    if record["target"]:
        text = "{head_foot:.1f} mm head to foot, {front_back:.1f} front to back, {left_right:.1f} left to right"
        _row("Target", "travels " + text.format(**record["target"]["amplitude_mm"]))
    _print_ending(record, folder, CYCLE.record)


def _print_ending(record: dict[str, Any], folder: Path, record_name: str) -> None:
    severities = Counter(notice["severity"] for notice in match_notices(record))
    for label, severity in (("Notes", NOTE), ("Warnings", WARNING)):
        if severities[severity]:
            _row(label, f"{severities[severity]}, shown above and kept in {record_name}")
    if quality := record.get("quality"):
        _row("Report", str(folder / REPORT))
        _print_verdict(quality["verdict"], quality["reasons"])
    else:
        _row("Quality", "not checked")


def _print_verdict(verdict: str, reasons: list[str]) -> None:
    """Print the verdict, which comes last, where the eye falls."""
    if verdict == FAIL:
        rule = "!" * _WIDTH
        banner = f"\n{rule}\nQuality     FAIL. {VERDICTS[FAIL]}\n{rule}"
        coloured = sys.stdout.isatty() and os.name != "nt" and not os.environ.get("NO_COLOR")
        print(f"\x1b[1;31m{banner}\x1b[0m" if coloured else banner)
    else:
        _row("Quality", f"{verdict}. {VERDICTS[verdict]}")
    indent = " " * _LABEL_WIDTH
    for reason in (reason for reason in reasons if reason != VERDICTS[verdict]):
        print(textwrap.fill(printable(reason), _WIDTH, initial_indent=f"{indent}- ", subsequent_indent=f"{indent}  "))


def _row(label: str, text: str) -> None:
    print(f"{label:<{_LABEL_WIDTH}}{printable(text)}")
