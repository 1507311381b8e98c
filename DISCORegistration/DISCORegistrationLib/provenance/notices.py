"""Adds what the scene knows, and the engine cannot, to what the engine wrote."""

import html
import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from DISCOLogic.host import Notice, match_notices, new_file

_STYLE = "margin: 0; padding: 10px 16px; background: #f2b632; color: black; font-weight: bold"


def onPage(page: str, sentences: Sequence[str]) -> str:
    """Give a report with the sentences at its top."""
    banner = "".join(f'<p style="{_STYLE}">{html.escape(sentence)}</p>' for sentence in sentences)
    body = re.search(r"<body[^>]*>", page)
    start = body.end() if body else 0
    return page[:start] + banner + page[start:]


def addNotices(record: Path, notices: Sequence[Notice]) -> None:
    """Put notices first in a result.json or a cycle.json, and on the report beside it. They must name no node."""
    if not notices:
        return
    summary, warnings = json.loads(record.read_bytes()), [notice.text for notice in notices]
    summary["notices"] = [*map(asdict, notices), *match_notices(summary)]
    summary["warnings"] = [*warnings, *summary["warnings"]]
    texts = {record: json.dumps(summary, indent=2) + "\n"}
    if (report := record.with_name("report.html")).exists():
        texts[report] = onPage(report.read_text(encoding="utf-8"), warnings)
    for path, text in texts.items():
        with new_file(path, overwrite=True) as unfinished:
            unfinished.write_text(text, encoding="utf-8")
