"""Whatever was written against release 0.1.0 keeps working. Additions are free."""

import json
from pathlib import Path

import pytest

from tests.release.surface import surface

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/v1/surface.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def today():
    return surface()


def accepts_every_call(old, new):
    """Old parameters keep their names, places and defaults, and new ones are optional."""
    by_position = [each for each in old if each[1] in POSITIONAL]
    added = [each for each in new if each not in old]
    return (
        new[: len(by_position)] == by_position
        and all(each in new for each in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_public_names_keep_their_parameters(today):
    assert not RELEASED["python"].keys() - today["python"].keys()
    assert not [
        name
        for name, old in RELEASED["python"].items()
        if not accepts_every_call(old, today["python"][name])
    ]


@pytest.mark.parametrize("part", ["commands", "study"])
def test_flags_and_study_keys_keep_their_defaults(today, part):
    assert {key: today[part].get(key, "gone") for key in RELEASED[part]} == RELEASED[part]


def test_the_comparison_sees_a_break():
    first, second = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]
    assert accepts_every_call([first], [first, second])
    for broken in ([second, first], [first], [first, [*second[:2], "2"]]):
        assert not accepts_every_call([first, second], broken)
    assert not accepts_every_call([first], [first, ["b", "KEYWORD_ONLY", None]])
