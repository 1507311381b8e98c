"""Checksums of the package's own source, which tell two versions apart even if they bear one number."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def source_checksum(*, without: tuple[str, ...]) -> str:
    """Give a checksum of every module but those in the named parts. It is the same wherever the package lies."""
    digest = hashlib.sha256()
    for name in sorted(file.relative_to(_PACKAGE).as_posix() for file in _PACKAGE.rglob("[!.]*.py")):
        if name.partition("/")[0] not in without:
            digest.update(b"\0".join([name.encode(), (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"), b""]))
    return digest.hexdigest()[:16]
