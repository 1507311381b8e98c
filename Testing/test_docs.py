"""The manual is current: its generated pages, links, commands, source paths and version."""

import re
import shlex
from pathlib import Path

import pytest

import DISCOLogic as disco
from DISCOLogic.cli.dispatch import build_parser
from docs import draw_pictures, write_parameters, write_python

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCE_FOLDERS = ("DISCOLogic", "DISCORegistration", "Testing", "Resources", "docs", ".ci", ".github")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(path):
    return path.read_text(encoding="utf-8")


def links_in(page):
    """Each link within the project, as its file and its anchor."""
    links = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", text_of(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in links]


def anchors_in(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.+)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands_in(page):
    lines = re.findall(r"^ *(?:\.venv/bin/)?disco (.+)", text_of(page), re.MULTILINE)
    return [build_parser().parse_args(shlex.split(line, comments=True)) for line in lines]


@pytest.mark.parametrize("writer", [write_parameters, write_python], ids=lambda writer: writer.PAGE.name)
def test_a_generated_page_is_current(writer):
    is_current = text_of(writer.PAGE) == writer.page()
    assert is_current, f"run `python -m {writer.__name__}`"


@every_page
def test_links_lead_to_files_and_headings(page):
    links = links_in(page)
    assert [file for file, _ in links if not file.exists()] == []
    assert [(file.name, anchor) for file, anchor in links if anchor and anchor not in anchors_in(file)] == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) <= {file for file, _ in links_in(PAGES[0])}


def test_every_picture_is_shown():
    assert set(draw_pictures.IMAGES.iterdir()) <= {file for page in PAGES for file, _ in links_in(page)}


def test_the_shown_commands_parse_and_cover_every_subcommand():
    shown = {call.command for page in PAGES for call in commands_in(page)}
    assert shown == {"register", "apply", "export", "segment", "demo", "cycle", "envelope", "accumulate", "batch"}


@every_page
def test_the_source_paths_that_a_page_names_exist(page):
    """A path starts at the project's root. A short one, such as `terms/ngf.py`, may start anywhere in the package."""
    text = text_of(page)
    whole = re.findall(rf"(?<![\w/.-])(?:{'|'.join(map(re.escape, SOURCE_FOLDERS))})/[\w./-]*(?<!\.)", text)
    assert [path for path in whole if not (ROOT / path).exists()] == []
    if page.name in ("development.md", "method.md"):
        short = [path for path in re.findall(r"`(\w[\w/]*(?:/|\.py))`", text) if not (ROOT / path).exists()]
        assert [path for path in short if not any((ROOT / "DISCOLogic").rglob(path.rstrip("/")))] == []


@pytest.mark.parametrize("page", ["README.md", "docs/radiotherapy.md"])
def test_the_caveats_for_clinical_use_are_stated(page):
    text = " ".join(text_of(ROOT / page).split())
    assert "No commercial planning system" in text and "not a medical device" in text


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {disco.__version__}\n" in text_of(ROOT / "CITATION.cff")
    assert f"\n## {disco.__version__}\n" in text_of(ROOT / "CHANGELOG.md")
