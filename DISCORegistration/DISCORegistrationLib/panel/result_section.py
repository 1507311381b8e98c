"""The result: its verdict first, then warnings, the choice of view, the report and the figures."""

import html
from typing import Any

import qt

from DISCOLogic.host import LUNGS, legend

from .. import SIDES, appearance, sequences, tables, views
from ..provenance import changes
from ..results import CycleNodes, ResultNodes
from . import controls
from .report_window import ReportWindow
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
_OUTPUT_TITLES = _VIEW_TITLES | {"warped": "Warped exhale scan", "before": "Overlay before registration"}
_OUT_OF_DATE = controls.banner("#5b3f8c") + " font-weight: bold;"


class ResultSection:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._views: list[str] = []
        self._shownSummary: dict[str, Any] | None = None
        self._shownState: tuple | None = None
        self._places: list[list[float]] = []
        self.report = ReportWindow()
        # These two stand outside the section, so that they cannot be folded away.
        self.verdict, self.inViews = controls.note(), controls.note()
        self.box, form = controls.section("Result")
        self.region, self.reasons, self.warnings = controls.note(), controls.note(), controls.note()
        self.reasons.setTextFormat(qt.Qt.RichText)
        self.reasons.setTextInteractionFlags(qt.Qt.TextBrowserInteraction)
        self.reasons.connect("linkActivated(QString)", self._onReason)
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
        self.reportButton = controls.button("Open report", "Open the report in a window of its own.", self._openReport)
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
        changed = changes.since(result) if result else []
        summary = result.summary if result else None
        if (state := (result and result.record, summary, changed)) != self._shownState:
            self._shownState = state
            self.report.close()
        self.refreshViews()
        if result is None or summary is None:
            controls.say(self.verdict, "")
            return
        self._refreshVerdict(result, changed)
        controls.say(self.region, "Only the lungs were registered." if result.region == LUNGS else "")
        controls.warn(
            self.warnings, [*changes.otherLungs(result, [*map(self._settings.scan, SIDES)]), *result.warnings]
        )
        self.reportButton.enabled = result.report is not None
        controls.say(self.frame, *(_playing(result) if isinstance(result, CycleNodes) else ("", "")))
        if summary != self._shownSummary:
            self._shownSummary = summary
            self._fillTables(summary)

    def _refreshVerdict(self, result: ResultNodes, changed: list[str]) -> None:
        verdict = result.verdict
        if changed:
            advice = "The registration had failed." * (verdict == legend.FAIL) or "The result below no longer holds."
            controls.say(self.verdict, f"OUT OF DATE: {' '.join(changed)} {advice} Press Apply again.", _OUT_OF_DATE)
        else:
            headline = f"{verdict.upper()}: {legend.VERDICTS[verdict]}" if verdict else "The quality was not checked."
            controls.say(self.verdict, headline, _VERDICT_STYLES[verdict] + " font-weight: bold;")
        hasReasons = verdict in (legend.REVIEW, legend.FAIL) and not changed
        places, lines, self._places = result.places, [], []
        for reason in result.summary["quality"]["reasons"] if hasReasons else ():
            line = html.escape(controls.wrappable(reason), quote=False)
            if reason in places:
                line = f'<a href="{len(self._places)}">{line}</a>'
                self._places.append(places[reason])
            lines.append(f"• {line}")
        self.reasons.text, self.reasons.visible = "<br>".join(lines), bool(lines)
        self.reasons.toolTip = "Click an underlined reason to move the slice views there." if self._places else ""

    def refreshViews(self) -> None:
        """Follow the slice views, which the user may also change without the panel."""
        result = self._settings.result()
        self._refreshInViews(result)
        if result is None:
            return
        available = views.available(result)
        entries = [view for view in _VIEW_TITLES if (view if view != "overlay" else "after") in available]
        if entries != self._views:
            self._views = entries
            self.view.clear()
            self.view.addItems([_VIEW_TITLES[view] for view in entries])
        shown = views.shownView(result) or ""
        entry = "overlay" if shown in views.OVERLAYS else shown
        self.view.currentIndex = entries.index(entry) if entry in entries else -1
        self.overlaySwitch.visible = not isinstance(result, CycleNodes)
        self.overlaySwitch.enabled = "after" in available
        self.overlaySwitch.text = {"before": "Before (switch to after)", "after": "After (switch to before)"}.get(
            shown, "Overlay before / after"
        )

    def _refreshInViews(self, chosen: ResultNodes | None) -> None:
        lines, isAmiss = [], False
        for result, role in views.shownOutputs():
            isOther = chosen is None or result.record is not chosen.record
            isAmiss |= isOther
            whose = " That is not the result of the scans chosen above." * isOther
            lines.append(f"In the views: {_OUTPUT_TITLES[role]}, of {result.title}.{whose}")
        controls.say(self.inViews, "\n".join(lines), controls.WARNING if isAmiss else "")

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
        available = views.available(result)
        view = view or self._settings["view"]
        view = self._settings["view"] = view if view in available else available[0]
        views.show(result, view, fit=fit)

    def _onView(self, index: int) -> None:
        self.show("after" if self._views[index] == "overlay" else self._views[index])

    def _onSwitch(self) -> None:
        result = self._settings.result()
        self.show("after" if result and views.shownView(result) == "before" else "before")

    def _onReason(self, link: str) -> None:
        result, place = self._settings.result(), self._places[int(link)]
        if result is None:
            return
        shown = views.shownView(result)
        if shown not in views.OVERLAYS:
            self.show(next((view for view in ("doubt", shown, "phases") if view in views.available(result)), "scan"))
        views.centreOn(result, place)

    def _openReport(self) -> None:
        result = self._settings.result()
        if result and result.report:
            self.report.open(result)


def _playing(result: CycleNodes) -> tuple[str, str]:
    """Say what the transform does in the frame that is shown, and the style to say it in."""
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
