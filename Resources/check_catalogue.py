"""Says what is still to be filled in or mended before the extension goes to Slicer's Extensions Index.

python Resources/check_catalogue.py

It reads this checkout alone, and opens none of the addresses. The exit status is 0 when nothing is left, and else 1.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parents[1]
ICON, SCREENSHOTS = "Resources/Icon.png", "Resources/Screenshots"

# The keys of the catalogue entry's schema 1.0.1, which allows no others.
_TYPES = {
    "$schema": str,
    "build_dependencies": list,
    "build_subdirectory": str,
    "category": str,
    "enabled": bool,
    "scm_revision": str,
    "scm_type": str,
    "scm_url": str,
    "tier": int,
}
_REQUIRED = ("$schema", "category", "scm_url")
_PICTURE_STARTS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")


def faults(root: Path) -> Iterator[str]:
    cmake = re.sub(r"(?m)^\s*#.*", "", (root / "CMakeLists.txt").read_text(encoding="utf-8"))
    for variable, place in (("HOMEPAGE", None), ("ICONURL", ICON), ("SCREENSHOTURLS", SCREENSHOTS)):
        for fault in _variable_faults(root, cmake, f"EXTENSION_{variable}", place):
            yield f"CMakeLists.txt: EXTENSION_{variable} {fault}."
    name = re.findall(r"project\(([^\s)]+)", cmake)[0]
    entry = f"Resources/{name}.json"
    yield from (f"{entry}: {fault}." for fault in _entry_faults(root / entry))
    if not (root / "LICENSE").is_file():
        yield "LICENSE: the Index wants this file."


def _variable_faults(root: Path, cmake: str, variable: str, place: str | None) -> Iterator[str]:
    """The Index does not run CMake: it searches the file's text."""
    values = re.findall(rf'set\({variable} +"([^"$]*)"\)', cmake)
    if len(values) != 1:
        yield f'must be written once, as set({variable} "ADDRESS"), with no variable in it and no CACHE'
    elif not (addresses := values[0].split()):
        yield "is not filled in"
    elif len(addresses) > 1 and place != SCREENSHOTS:
        yield "must be one address, with no space in it"
    else:
        for address in addresses:
            if not _is_address(address, "https"):
                yield f"has {address}, which is no https address"
            elif place and (fault := _picture_fault(root, address, place)):
                yield f"has {address}, which {fault}"


def _picture_fault(root: Path, address: str, place: str) -> str | None:
    parts = urlsplit(address)
    if "/blob/" in parts.path and "raw=true" not in parts.query:
        return "is a page about the picture. Give the raw file's address"
    for file in [root / place, *(root / place).glob("*")]:
        if file.is_file() and unquote(parts.path).endswith(f"/{file.relative_to(root).as_posix()}"):
            return None if file.read_bytes().startswith(_PICTURE_STARTS) else "is no PNG, JPEG or GIF picture"
    return f"does not lead to {'a file in ' * (place == SCREENSHOTS)}{place} of this checkout"


def _entry_faults(file: Path) -> Iterator[str]:
    try:
        entry = json.loads(content := file.read_bytes())
    except (OSError, ValueError) as error:
        yield f"the entry, which must bear the CMake project's name, cannot be read: {error}"
        return
    if not isinstance(entry, dict):
        yield "the entry must be a JSON object"
        return
    if b"\r" in content:
        yield "its lines must end in LF alone"
    for key, value in entry.items():
        if key not in _TYPES or type(value) is not _TYPES[key]:
            yield f"the schema does not allow {key} to be {json.dumps(value)}"
    yield from (f"{key} is not filled in" for key in _REQUIRED if not entry.get(key))
    if isinstance(address := entry.get("scm_url"), str) and address:
        if not _is_address(address, "https", "git"):
            yield f"scm_url is {address}, which is no https or git address"
        elif not (repository := PurePosixPath(urlsplit(address).path).stem).startswith("Slicer"):
            yield f"scm_url names the repository {repository}, whose name should start with Slicer"


def _is_address(text: str, *schemes: str) -> bool:
    return re.fullmatch(rf"({'|'.join(schemes)})://[\w.:-]+(/[^\s<>]*)?", text) is not None


def main() -> int:
    found = list(faults(ROOT))
    print("\n".join(found) or "All is filled in. The addresses were not opened, so try each in a browser.")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
