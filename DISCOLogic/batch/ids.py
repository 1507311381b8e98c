"""An id names a folder, which must be the same folder on Linux, macOS and Windows, and lie inside the output."""

import re
import unicodedata

SUMMARY, INDEX = "summary.csv", "index.html"

_LONGEST_BYTES = 200
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?")
_SHORT_NAME = re.compile(r"[^.~]{1,6}~[0-9]+(\.[^.]{1,3})?")  # Windows' second name for a file, such as INDEX~1.HTM


def comparable(case_id: str) -> str:
    """Give a form that is equal for two ids that some file system takes for one name."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", case_id).upper().casefold())


def fault_of(case_id: str) -> str:
    """Say why the id cannot name a folder. The text is empty if it can."""
    if not case_id:
        return "The id is empty. Give every row one."
    name = comparable(case_id)
    banned = [letter for letter in case_id if letter in '/\\<>:"|?*' or unicodedata.category(letter).startswith("C")]
    if banned:
        cause = f"it contains the character {banned[0] if banned[0].isprintable() else ascii(banned[0])[1:-1]}"
    elif case_id[0] in ". " or case_id[-1] in ". ":
        cause = "it starts or ends with a dot or a space"
    elif len(unicodedata.normalize("NFD", case_id).encode()) > _LONGEST_BYTES:
        cause = f"it is longer than {_LONGEST_BYTES} bytes"
    elif name in (SUMMARY, INDEX):
        cause = "the cohort's own file has that name"
    elif _DEVICE.fullmatch(name) or _SHORT_NAME.fullmatch(name):
        cause = "Windows reserves that name"
    else:
        return ""
    return f"The id cannot name a folder: {cause}. Choose another id."
