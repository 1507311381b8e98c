"""The publisher's check, on copies of the checkout. The addresses are reserved for examples, and are never opened."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
REPOSITORY = "https://example.org/SlicerDISCO"
CMAKE, ENTRY = "CMakeLists.txt", "Resources/DISCORegistration.json"


def copy_with(folder, values, scm_url):
    shutil.copytree(ROOT / "Resources", folder / "Resources")
    shutil.copy(ROOT / "LICENSE", folder)
    cmake = (ROOT / CMAKE).read_text()
    for name, value in values.items():
        cmake = re.sub(rf'(?<=set\(EXTENSION_{name} ")[^"]*', value, cmake)
    (folder / CMAKE).write_text(cmake)
    entry = re.sub(r'(?<="scm_url": ")[^"]*', scm_url, (ROOT / ENTRY).read_text())
    (folder / ENTRY).write_text(entry, newline="\n")
    return folder


def check(folder):
    run = subprocess.run([sys.executable, folder / "Resources/check_catalogue.py"], capture_output=True, text=True)
    assert run.stderr == ""
    return run.returncode, run.stdout.splitlines()


@pytest.fixture
def filled(tmp_path):
    raw = f"{REPOSITORY}/raw/main/Resources"
    screenshots = " ".join(f"{raw}/Screenshots/{file.name}" for file in (ROOT / "Resources/Screenshots").iterdir())
    values = {"HOMEPAGE": REPOSITORY, "ICONURL": f"{raw}/Icon.png", "SCREENSHOTURLS": screenshots}
    return copy_with(tmp_path, values, f"{REPOSITORY}.git")


def test_an_unfilled_copy_lacks_just_the_values_that_the_manual_lists(tmp_path):
    status, lines = check(copy_with(tmp_path, dict.fromkeys(("HOMEPAGE", "ICONURL", "SCREENSHOTURLS"), ""), ""))
    listed = re.findall(r"^\| `(\w+)` \| `(.+?)` \|", (ROOT / "docs/publishing.md").read_text(), re.M)
    assert status == 1 and len(listed) == 4
    assert lines == [f"{file}: {name} is not filled in." for name, file in listed]


def test_a_filled_copy_passes(filled):
    assert check(filled)[0] == 0


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (CMAKE, 'Icon.png")', 'Icon.png" CACHE STRING "")', "ICONURL must be written once"),
        (CMAKE, "set(EXTENSION_ICONURL", "# set(EXTENSION_ICONURL", "ICONURL must be written once"),
        (CMAKE, f'ICONURL "{REPOSITORY}', 'ICONURL "${EXTENSION_HOMEPAGE}', "no variable"),
        (CMAKE, 'HOMEPAGE "https://', 'HOMEPAGE "', "no https address"),
        (CMAKE, "raw/main/Resources/Icon", "blob/main/Resources/Icon", "raw file"),
        (CMAKE, "Resources/Icon.png", "Resources/icon.png", "does not lead to Resources/Icon.png"),
        (CMAKE, "Screenshots/", "Screenshots/old-", "does not lead to a file in Resources/Screenshots"),
        (CMAKE, "project(DISCORegistration", "project(DISCO", "Resources/DISCO.json"),
        (ENTRY, "SlicerDISCO.git", "DISCO.git", "should start with Slicer"),
        (ENTRY, "https://example.org/", "git@example.org:", "no https or git address"),
        (ENTRY, '"scm_revision"', '"revision"', "does not allow revision"),
        (ENTRY, '"tier": 1', '"tier": 1,', "cannot be read"),
        (ENTRY, "\n", "\r\n", "LF alone"),
    ],
)
def test_each_mistake_is_named(filled, file, old, new, words):
    (filled / file).write_bytes((filled / file).read_text().replace(old, new, 1).encode())
    status, lines = check(filled)
    assert status == 1 and len(lines) == 1 and words in lines[0]


def test_an_icon_that_is_no_picture_and_a_missing_licence_are_named(filled):
    (filled / "Resources/Icon.png").write_text("<svg/>")
    (filled / "LICENSE").unlink()
    status, (icon, licence) = check(filled)
    assert status == 1 and "no PNG" in icon and licence.startswith("LICENSE")
