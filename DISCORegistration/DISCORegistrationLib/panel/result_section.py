"""The result: its verdict first, then warnings, the choice of view, the report and the figures."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import qt
import slicer

from DISCOLogic.analysis.common import legend
from DISCOLogic.parameters import LUNGS

from .. import appearance, sequences, tables
from ..results import CycleNodes, ResultNodes
from . import controls
from .settings import Settings

_VERDICT_STYLES = {
    legend.PASS: controls.banner("#1e7a3c"),
    legend.REVIEW: controls.banner("#f2b632", "black"),
    legend.FAIL: controls.banner("#c62828") + " font-size: 15pt;",
    None: controls.banner("#666666"),
}
_VIEW_TITLES = {
    "phases": "Phases",
    "midposition": "Mid-position scan",
    **appearance.LAYERS,
    "overlay": "Overlay: inhale orange, exhale blue",
    "scan": "Inhale scan alone",
}


class ResultSection:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._views: list[str] = []
        self._shownSummary: dict[str, Any] | None = None
        self._reportFolder: Path | None = None
        # The verdict stands outside the section, so that it cannot be folded away.
        self.verdict = controls.note()
        self.box, form = controls.section("Result")
        self.region, self.reasons, self.warnings = controls.note(), controls.note(), controls.note()
        self.frame = controls.note()
        form.addRow(self.frame)
        form.addRow(self.region)
        form.addRow(self.reasons)
        form.addRow(self.warnings)
        self.view = qt.QComboBox()
        self.view.toolTip = "What the slice views show."
        self.view.connect("activated(int)", self._onView)
        form.addRow("Show:", self.view)
        self.overlaySwitch = controls.button(
            "", "Switch the overlay between before and after. Tissue that coincides is grey.", self._onSwitch
        )
        self.reportButton = controls.button("Open report", "Open the report in the web browser.", self._openReport)
        form.addRow(controls.row(self.overlaySwitch, self.reportButton))
        self.regions, self.figures = _tableWidget(), _tableWidget()
        self.tabs = qt.QTabWidget()
        self.tabs.addTab(self.regions, "Regions")
        self.tabs.addTab(self.figures, "Figures")
        self.tabs.setFixedHeight(230)
        form.addRow(self.tabs)

    def refresh(self) -> None:
        result = self._settings.result()
        self.box.visible = result is not None
        if result is None:
            controls.say(self.verdict, "")
            return
        summary, verdict = result.summary, result.verdict
        headline = f"{verdict.upper()}: {legend.VERDICTS[verdict]}" if verdict else "The quality was not checked."
        controls.say(self.verdict, headline, _VERDICT_STYLES[verdict] + " font-weight: bold;")
        controls.say(self.region, "Only the lungs were registered." if result.region == LUNGS else "")
        reasons = summary["quality"]["reasons"] if verdict in (legend.REVIEW, legend.FAIL) else []
        controls.say(self.reasons, "\n".join(f"• {reason}" for reason in reasons))
        warnings = "\n".join(f"Warning: {sentence}" for sentence in result.warnings)
        controls.say(self.warnings, warnings, controls.banner("#fff3cd", "black"))
        self.reportButton.enabled = result.report is not None
        controls.say(self.frame, *(_playing(result) if isinstance(result, CycleNodes) else ("", "")))
        self._refreshViews(result)
        if summary != self._shownSummary:
            self._shownSummary = summary
            self._fillTables(summary)

    def _refreshViews(self, result: ResultNodes) -> None:
        available = appearance.available(result)
        views = [view for view in _VIEW_TITLES if (view if view != "overlay" else "after") in available]
        if views != self._views:
            self._views = views
            self.view.clear()
            self.view.addItems([_VIEW_TITLES[view] for view in views])
        shown = self._settings["view"]
        entry = "overlay" if shown in ("before", "after") else shown
        self.view.currentIndex = views.index(entry) if entry in views else 0
        self.overlaySwitch.visible = not isinstance(result, CycleNodes)
        self.overlaySwitch.enabled = "after" in available
        self.overlaySwitch.text = {"before": "Before (switch to after)", "after": "After (switch to before)"}.get(
            shown, "Overlay before / after"
        )

    def _fillTables(self, summary: dict[str, Any]) -> None:
        figures = tables.figures(summary).rows
        _fill(self.figures, ["Value"], [(name, [f"{value} {unit}".strip()]) for name, value, unit in figures])
        hasRegions = "lung_function" in summary
        self.tabs.setTabEnabled(0, hasRegions)
        if hasRegions:
            regions = tables.regions(summary)
            names, *columns = zip(*regions.rows, strict=True)
            rows = zip(regions.titles[1:], columns, strict=True)
            _fill(self.regions, list(names), [(title, list(map(_figure, cells))) for title, cells in rows])
        self.tabs.currentIndex = 0 if hasRegions else 1

    def show(self, view: str | None = None, *, fit: bool = False) -> None:
        """Show a view of the result: by default the one last chosen, or else the first that it has."""
        result = self._settings.result()
        if result is None:
            return
        available = appearance.available(result)
        view = view or self._settings["view"]
        view = self._settings["view"] = view if view in available else available[0]
        appearance.show(result, view, fit=fit)

    def _onView(self, index: int) -> None:
        self.show("after" if self._views[index] == "overlay" else self._views[index])

    def _onSwitch(self) -> None:
        self.show("after" if self._settings["view"] == "before" else "before")

    def _openReport(self) -> None:
        result = self._settings.result()
        if result and result.report:
            self.removeReportFile()
            self._reportFolder = Path(tempfile.mkdtemp(prefix="DISCO-report-", dir=slicer.app.temporaryPath))
            path = self._reportFolder / "report.html"
            path.write_text(result.report.GetText(), encoding="utf-8")
            if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path))):
                slicer.util.warningDisplay(f"No web browser could be started. The report is at {path}.")

    def removeReportFile(self) -> None:
        if self._reportFolder:
            shutil.rmtree(self._reportFolder, ignore_errors=True)
            self._reportFolder = None


def _playing(result: CycleNodes) -> tuple[str, str]:
    """What the transform does in the frame that is shown, and the style to say it in."""
    frames = result.summary["frames"]
    shown = sequences.shownFrame(result.transforms, sequences.browserOf(result.transforms))
    if shown is not None and shown < len(frames) and frames[shown]["warning"]:
        return frames[shown]["warning"], controls.banner("#c62828")
    name = (result.transform or result.transforms).GetName()
    return f"What is drawn on {frames[result.reference]['title']} follows the breath under the transform '{name}'.", ""


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _tableWidget() -> Any:
    table = qt.QTableWidget()
    table.setEditTriggers(qt.QAbstractItemView.NoEditTriggers)
    table.verticalHeader().defaultSectionSize = 22
    return table


def _fill(table: Any, titles: list[str], rows: list[tuple[str, list[str]]]) -> None:
    table.setColumnCount(len(titles))
    table.setRowCount(len(rows))
    table.setHorizontalHeaderLabels(titles)
    table.setVerticalHeaderLabels([name for name, _ in rows])
    for row, (_, cells) in enumerate(rows):
        for column, text in enumerate(cells):
            table.setItem(row, column, qt.QTableWidgetItem(text))
    table.resizeColumnsToContents()
