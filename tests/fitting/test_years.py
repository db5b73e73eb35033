"""Each year's record and time."""

import numpy as np
import pytest
import xarray as xr

import sstnet
from sstnet.errors import SstnetError
from sstnet.fitting.curves import labelled_curves, plain_curves
from sstnet.model.variants import VARIANTS
from tests.model.lagged.worlds import world


def curves_of(labels):
    return plain_curves(
        labelled_curves(world().isel(year=slice(len(labels))).assign_coords(year=labels))
    )


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("call", [sstnet.fit, sstnet.select])
def test_repeated_years_are_refused(call, variant):
    with pytest.raises(SstnetError, match="Years are repeated in the cube: 1950, 1951"):
        call(xr.concat([world()] * 3, "year"), variant=variant)


@pytest.mark.parametrize(
    ("labels", "follows"),
    [
        ([2000, 2001, 2003, 2004], [False, True, False, True]),
        (np.array(["2000-03-01", "2001-03-01", "2003-03-01"], "M8[ns]"), [False, True, False]),
        (["a", "b", "c"], [False, False, False]),
    ],
)
def test_a_year_follows_the_one_before_it_in_its_record(labels, follows):
    assert curves_of(labels).follows.tolist() == follows


def test_chosen_years_keep_their_records_and_times():
    chosen = curves_of([2000, 2001, 2002, 2003]).of_years(np.array([2, 3, 3, 0]))
    assert chosen.time.tolist() == [2002, 2003, 2003, 2000]
    assert chosen.follows.tolist() == [False, True, False, False]
