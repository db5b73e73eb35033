"""What a fit says that it holds, on the results that the releases stored."""

from pathlib import Path

import pytest

import sstnet
from sstnet.errors import SstnetError

FIXTURES = Path(__file__).parents[1] / "fixtures"


def stored(release):
    return sstnet.load_fit(FIXTURES / release / "results" / "posterior.nc")


def test_a_fit_names_its_contents():
    assert stored("v1").contents == stored("v1-seasonal").contents == ("changepoints", "edges")
    assert stored("v1-lagged").contents == ("links", "skill", "edges")


def test_the_mask_of_edges_never_picks_links():
    fit = stored("v1-lagged")
    wanted = fit.links().query("selected").reset_index(drop=True)
    assert len(wanted) == 3 and int(fit.selected.sum()) == 2
    assert fit.links(fit.selected).equals(wanted)
    for mask in (fit.score > 0.9, ~fit.selected, fit.selected[0]):
        with pytest.raises(SstnetError, match="same-step edges and not links"):
            fit.links(mask)
    with pytest.raises(SstnetError, match="where must be") as refusal:
        fit.links([1, 2])
    assert "fit.selected" not in str(refusal.value)
