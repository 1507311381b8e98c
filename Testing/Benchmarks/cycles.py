"""What a whole breath costs beside one pair of its phases."""

import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .costs import warm_up
from .results import Results, cell, table
from .trials import Figures, command, in_new_process, required


def cycle_cost(results: Results, phases: Sequence[Path], preset: str, threads: int, repeats: int) -> None:
    """The commands take turns. Every second phase alone shows whether memory grows with their number."""
    files = list(map(str, phases))
    commands = [["register", files[0], files[len(files) // 2]], ["cycle", *files], ["cycle", *files[::2]]]
    warm_up()
    for words in commands * repeats:
        results.add({"method": f"disco {words[0]}", "scans": len(words) - 1, **_timed(words, preset, threads)})
    by_command = [results.rows[first :: len(commands)] for first in range(len(commands))]
    seconds = [statistics.median(row["process_seconds"] for row in rows) for rows in by_command]
    lines = []
    for rows, median in zip(by_command, seconds, strict=True):
        figures = median, median / seconds[0], max(row["peak_gb"] for row in rows)
        lines.append([rows[0]["method"], rows[0]["scans"], *(cell(figure, 2) for figure in figures)])
    results.show(table(["Command", "Scans", "Seconds", "Time ratio", "Peak GB"], lines))


def _timed(words: Sequence[str], preset: str, threads: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        flags = "--preset", preset, "--threads", str(threads), "-o", str(Path(folder, "out"))
        return required(in_new_process(command, *words, *flags))
