"""Whatever was written against a release keeps working. Additions are free."""

import json
from pathlib import Path

import pytest

from tests.release.surface import surface

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = {"4854ed0": "v1", "f831d72": "v1-seasonal", "525057c": "v1-lagged"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.fixture(scope="module", params=RELEASES)
def released(request):
    return json.loads((FIXTURES / RELEASES[request.param] / "surface.json").read_text())


def accepts_every_call(old, new):
    """Old parameters keep their names, places and defaults, and new ones are optional."""
    by_position = [each for each in old if each[1] in POSITIONAL]
    added = [each for each in new if each not in old]
    return (
        new[: len(by_position)] == by_position
        and all(each in new for each in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_public_names_keep_their_parameters(today, released):
    assert not released["python"].keys() - today["python"].keys()
    assert not [
        name
        for name, old in released["python"].items()
        if not accepts_every_call(old, today["python"][name])
    ]


@pytest.mark.parametrize("part", ["commands", "study"])
def test_flags_and_study_keys_keep_their_defaults(today, released, part):
    assert {key: today[part].get(key, "gone") for key in released[part]} == released[part]


def test_the_comparison_sees_a_break():
    first, second = ["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]
    assert accepts_every_call([first], [first, second])
    for broken in ([second, first], [first], [first, [*second[:2], "2"]]):
        assert not accepts_every_call([first, second], broken)
    assert not accepts_every_call([first], [first, ["b", "KEYWORD_ONLY", None]])
