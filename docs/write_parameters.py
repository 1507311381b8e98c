"""Rewrites parameters.md from the descriptions in the code. Run it as `python -m docs.write_parameters`."""

from itertools import groupby
from pathlib import Path

from DISCOLogic.cli.common.options import value_text
from DISCOLogic.parameters import PRESETS, Description, Parameters

PAGE = Path(__file__).with_name("parameters.md")

_INTRODUCTION = """\
<!-- Written by write_parameters.py from DISCOLogic/parameters.py. Change those, not this page. -->

# Parameters

A preset gives every parameter its value. Change single ones by name:

```sh
disco register inhale.nii.gz exhale.nii.gz -o out --preset paper --set keypoint_weight=0
```

```python
parameters = disco.Parameters.preset("paper").replace(keypoint_weight=0)
```

The symbols are those of the paper: see [the method](method.md).
"""


def page() -> str:
    presets = [Parameters.preset(name).to_dict() for name in PRESETS]
    header = ["Name", "Symbol", *(f"`{name}`" for name in PRESETS), "Unit", "Allowed", "Meaning"]
    lines = [_INTRODUCTION]
    for group, descriptions in groupby(Parameters.describe(), lambda description: description.group):
        lines += [f"## {group}", "", _row(header), _row(["---"] * len(header))]
        for each in descriptions:
            values = [value_text(preset[each.name]) for preset in presets]
            lines.append(_row([f"`{each.name}`", each.symbol, *values, each.unit, _allowed(each), each.text]))
        lines.append("")
    return "\n".join(lines)


def _allowed(description: Description) -> str:
    if description.type is bool or description.choices:
        return ", ".join(description.choices or ("true", "false"))
    if description.maximum == Description.maximum:
        return f"{description.minimum:g} or more"
    return f"{description.minimum:g} to {description.maximum:g}"


def _row(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
