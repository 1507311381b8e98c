"""Takes the names of files out of a report that an earlier release wrote. Imports only the standard library."""

import html
import re
from collections.abc import Mapping
from typing import Any

from ..runtime.privacy import path_entries, storable

_FILE_NAMES = {
    r"<small>(fixed|moving): [^<]*": r"<small>the \1 scan",
    r'(<th scope="row">(?:Fixed|Moving) scan</th><td>)[^<]*': r"\1",
    r'(<th scope="row">Mask</th><td>)(?!automatic<)[^<]*': r"\1given",
}


def storable_report(page: str, record: Mapping[str, Any]) -> str:
    """Return the page without names. One that has none stays as it is."""
    paths = [each["path"] for each in path_entries(record) if each.get("path")]

    def item(found: re.Match[str]) -> str:
        sentence = html.unescape(found[0])
        kept = storable(sentence, paths)
        return found[0] if kept == sentence else html.escape(kept)

    for pattern, replacement in _FILE_NAMES.items():
        page = re.sub(pattern, replacement, page)
    return re.sub(r"(?<=<li>)[^<]*", item, page)
