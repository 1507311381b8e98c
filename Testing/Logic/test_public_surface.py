"""Other people's scripts rest on these names. Add to the lists freely; never take from them."""

import argparse
import inspect

import DISCOLogic as disco
from DISCOLogic.cli.dispatch import build_parser

CALLS = {
    "register": "fixed moving fixed_mask moving_mask parameters progress * fixed_landmarks moving_landmarks "
    "landmark_convention fixed_series moving_series mask_labels fixed_labels moving_labels threads",
    "load": "folder",
    "segment": "scan * series threads",
}
RESULT_METHODS = {
    "export_transform": "self path * overwrite",
    "jacobian": "self",
    "map": "self name",
    "save": "self folder * overwrite analysis small_outputs progress",
    "summary": "self * analysis",
    "to_fixed": "self image_or_points * kind outside",
    "to_moving": "self image_or_points * kind outside",
    "warped": "self",
}
RESULT_ATTRIBUTES = (
    "displacement transform fixed_mask moving_mask fixed_keypoints moving_keypoints parameters warnings timings"
)
OPTIONS = {
    "register": "-o --output --fixed-mask --moving-mask --fixed-landmarks --moving-landmarks --landmark-convention "
    "--fixed-series --moving-series --mask-labels --fixed-labels --moving-labels --preset --set --threads --overwrite "
    "--progress --no-analysis --small-outputs",
    "apply": "--to -o --output --kind --outside --series --landmark-convention --threads --overwrite --progress",
    "export": "-o --output --overwrite",
    "demo": "-o",
    "segment": "-o",
    "batch": "-o --scheduler",
}


def spelled(function):
    parameters = inspect.signature(function).parameters.values()
    keywords = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    return " ".join([each.name for each in parameters if each.name not in keywords] + ["*"] * bool(keywords) + keywords)


def test_the_package_offers_these_names():
    names = "CaseSummary InputError Parameters Result __version__ load register run_batch segment"
    assert sorted(disco.__all__) == names.split() and all(getattr(disco, name) for name in disco.__all__)
    assert {name: spelled(getattr(disco, name)) for name in CALLS} == CALLS


def test_a_result_offers_these_names():
    public = {name for name in dir(disco.Result) if not name.startswith("_")}
    assert public == {*RESULT_METHODS, *RESULT_ATTRIBUTES.split()}
    assert {name: spelled(getattr(disco.Result, name)) for name in RESULT_METHODS} == RESULT_METHODS


def test_the_commands_take_these_options():
    (commands,) = (each.choices for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    assert set(commands) == set(OPTIONS)
    for name, parser in commands.items():
        assert set(OPTIONS[name].split()) <= set(parser._option_string_actions), name
