"""Keeps the names of files and the text of headers, which often name the patient, out of all that is stored.

A message puts each such name in single quotes, and nothing else. It is shown whole, and stored without what it quotes.
Imports only the standard library.
"""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

_LEFT_OUT = "'…'"
# A name may hold apostrophes. So a quotation runs to the last one before the next quotation, bar our own possessives.
_POSSESSIVE = "|".join(f"(?<= {word}s)' " for word in ("lung", "scan", "mask", "phase", "beam", "slice", "image"))
_QUOTATION = rf"(?<!\w)'.*?(?:'(?!\w)|\Z)(?:(?:(?! ').)*(?!{_POSSESSIVE})'(?!\w))?"
_INPUT = r"\b(?:scan|mask|landmarks|target|input|folder|file|phases|phase [\d.]+%?(?: In| Ex)?)"


def quoted(name: str | os.PathLike[str]) -> str:
    """Put a name in quotes for a message. An apostrophe that would end the quotation becomes a typographic one."""
    return "'" + re.sub(r"'(?!\w)", "’", os.fspath(name)) + "'"


def storable(sentence: str, paths: Iterable[str | os.PathLike[str]] = ()) -> str:
    """Take all that is quoted out of a message: "the fixed scan 'a.nii'" becomes "the fixed scan".

    `paths` are taken out even where they stand without quotes, as in a message that another library wrote.
    """
    for path in sorted(filter(None, map(os.fspath, paths)), key=len, reverse=True):
        sentence = sentence.replace(path, "…")
    return re.sub(rf"(?:({_INPUT}) )?{_QUOTATION}", lambda found: found[1] or _LEFT_OUT, sentence, flags=re.DOTALL)


def path_entries(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """List the parts of a result's or a cycle's record that can have a "path"."""
    return [*record.get("inputs", {}).values(), *record.get("phases", [])]


def storable_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a record with no path in it, and with every text storable. Only its label, the user's own words, stays."""
    paths = [each["path"] for each in path_entries(record) if each.get("path")]

    def copied(value: Any, key: str = "") -> Any:
        if isinstance(value, Mapping):
            return {key: copied(each, key) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [copied(each) for each in value]
        if isinstance(value, str) and key != "label":
            return None if key == "path" else storable(value, paths)
        return value

    return copied(record)
