import re
from pathlib import Path

import pytest

from DISCOLogic.cli.dispatch import build_parser
from docs import write_parameters

ROOT = Path(__file__).resolve().parents[1]


def test_the_page_of_parameters_is_current():
    current = write_parameters.PAGE.read_text(encoding="utf-8") == write_parameters.page()
    assert current, "run `python -m docs.write_parameters`"


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_radiotherapy_page_has_valid_commands_and_its_caveat():
    text = (ROOT / "docs/radiotherapy.md").read_text(encoding="utf-8")
    calls = [build_parser().parse_args(line.split()) for line in re.findall(r"^ *disco (.+)", text, re.MULTILINE)]
    assert {call.command for call in calls} == {"register", "apply", "export"}
    assert "No commercial planning system" in text
