"""Rewrites python.md from the docstrings of the public names. Run it as `python -m docs.write_python`."""

import ast
import inspect
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import DISCOLogic as disco

PAGE = Path(__file__).with_name("python.md")

_INTRODUCTION = """\
<!-- Written by write_python.py from the docstrings. Change those, not this page. -->

# Python reference

Use `import DISCOLogic as disco`, as in [a first result](first-result.md#register-your-own-scans). Only the names below
are public. Images are SimpleITK images, which you must not change while a call runs.

Bad input raises `InputError`, which is a `ValueError`. Warnings go to the logger `DISCOLogic`, which prints them on
standard error by default. A loaded result needs only its folder, but without the scans it cannot make a warped scan or
an analysis that the folder lacks."""
_SLICER_INTRODUCTION = """\
## DISCORegistrationLogic

These are the methods for [scripts in Slicer](slicer-scripting.md), where `help(logic)` describes every argument."""
_SLICER_FILES = [
    PAGE.parents[1] / "DISCORegistration/DISCORegistrationLib" / name for name in ("logic.py", "sharing/logic.py")
]
_FIRST = ["register", "load", "Result", "segment", "register_cycle", "load_cycle", "Cycle", "run_batch", "CaseSummary"]


def page() -> str:
    """Describe every public name, starting with those that most users need."""
    others = [name for name in disco.__all__ if name not in _FIRST and callable(getattr(disco, name))]
    blocks = [block for name in [*_FIRST, *others] for block in _describe(name, getattr(disco, name))]
    return "\n\n".join([_INTRODUCTION, *blocks, _SLICER_INTRODUCTION, "\n".join(_slicer_methods())]) + "\n"


def _slicer_methods() -> Iterator[str]:
    """List the logic's methods from their source, which can be imported only inside Slicer."""
    for file in _SLICER_FILES:
        (logic,) = (node for node in ast.parse(file.read_bytes()).body if isinstance(node, ast.ClassDef))
        for method in logic.body:
            if isinstance(method, ast.FunctionDef) and not method.name.startswith("_"):
                del method.args.args[0]
                for argument in (*method.args.args, *method.args.kwonlyargs):
                    argument.annotation = None
                summary = (ast.get_docstring(method) or "").partition("\n")[0]
                yield f"- `{method.name}({ast.unparse(method.args)})`: {summary}"


def _describe(name: str, thing: Any) -> Iterator[str]:
    yield f"## {name}"
    if not inspect.isclass(thing):
        yield f"`{name}{_signature(thing)}`"
    yield _markdown(thing)
    if thing is disco.CaseSummary:
        yield "Its fields are " + ", ".join(f"`{field}`" for field in inspect.signature(thing).parameters) + "."
    if inspect.isclass(thing):
        for member_name, member in inspect.getmembers(thing):
            if member_name.startswith("_"):
                continue
            if isinstance(member, property | cached_property):
                yield f"**`{member_name}`**: {_markdown(member)}"
            elif inspect.isfunction(member) or inspect.ismethod(member):
                yield f"**`{member_name}{_signature(member)}`**: {_markdown(member)}"


def _signature(function: Callable[..., Any]) -> str:
    """Leave out `self` and the types, which the text gives in words."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def _markdown(thing: Any) -> str:
    """Turn a docstring's section "Args:" into a list, in which neighbours with the same text share an item."""
    text, _, arguments = (inspect.getdoc(thing) or "").partition("\n\nArgs:\n")
    if not text:
        raise ValueError(f"{thing} is public, and needs a docstring.")
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", arguments, re.MULTILINE)
    items = [
        f"- {', '.join(f'`{name}`' for name, _ in group)}: {meaning}"
        for meaning, group in groupby(entries, lambda entry: " ".join(entry[1].split()))
    ]
    return "\n".join([text, "", *items]).strip()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
