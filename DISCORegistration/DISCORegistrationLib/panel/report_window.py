"""A result's report, in a window of Slicer's own."""

from typing import Any

import qt
import slicer

from DISCOLogic.host import ScratchFolder

from ..provenance import notices
from ..results import ResultNodes
from ..worker.job import temporaryFolder


class ReportWindow:
    def __init__(self) -> None:
        self.view: Any = None
        self._folder: ScratchFolder | None = None

    def open(self, result: ResultNodes) -> None:
        self.close()
        changes = result.changes
        outdated = [" ".join(["OUT OF DATE: this report no longer describes the scene.", *changes])] * bool(changes)
        # From a file: setHtml shows nothing of a page that is over 2 MB once it is percent-encoded.
        self._folder = temporaryFolder()
        path = self._folder.path / "report.html"
        path.write_text(notices.onPage(result.report.GetText(), outdated), encoding="utf-8")
        if not hasattr(slicer, "qSlicerWebWidget"):  # Slicer can be built without it.
            if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path))):
                slicer.util.warningDisplay(f"No web browser could be started. The report is at {path}.")
            return
        if self.view is None:
            self.view = slicer.qSlicerWebWidget()
            self.view.resize(1100, 800)
        self.view.windowTitle = f"DIS-CO report: {result.title}"
        self.view.url = path.absolute().as_uri()
        self.view.show()
        self.view.activateWindow()

    def close(self) -> None:
        if self._folder is None:
            return
        if self.view is not None:
            self.view.hide()
            self.view.url = "about:blank"
        self._folder.remove()
        self._folder = None
