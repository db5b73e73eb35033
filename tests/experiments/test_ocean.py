import numpy as np
import pytest

import sstnet
from sstnet.experiments.competitors.glasso import partial_correlations


@pytest.mark.parametrize("seasons", [2, 3, 4])
def test_any_two_seasons_swap_a_quarter_of_their_edges(seasons):
    ocean = sstnet.simulate_ocean(years=1, seasons=seasons, seed=seasons)
    graphs, strength = ocean["true_graph"].values, ocean["true_strength"].values
    assert (graphs.sum(axis=(1, 2)) == 2 * 20).all()
    assert ((graphs & np.roll(graphs, 1, axis=0)).sum(axis=(1, 2)) == 2 * 15).all()
    assert 0.2 <= np.abs(strength[graphs]).min() < np.abs(strength).max() <= 0.4
    assert np.linalg.eigvalsh(np.eye(16) - strength).min() > 0.1
    firsts = ocean["true_changepoint"].values
    assert np.diff([*firsts, firsts[0] + 365]).min() >= 74


def test_daily_changes_have_each_seasons_network_and_the_series_a_long_memory():
    ocean = sstnet.simulate_ocean(8, 100, [100, 250], noise=0)
    changes = ocean["curves"].diff("day")
    changes /= changes.std("year")
    for days, true in zip((slice(105, 249), slice(255, 365)), ocean["true_strength"], strict=True):
        rows = changes.sel(day=days).values.reshape(-1, 8)
        np.testing.assert_allclose(
            partial_correlations(np.linalg.inv(rows.T @ rows)), true, atol=0.07
        )
    series = ocean["curves"].values.reshape(-1, 8)
    memory = -20 / np.log((series[20:] * series[:-20]).mean(axis=0) / series.var(axis=0))
    assert 18 < memory.min() < memory.max() < 110


def test_gaps_last_a_month_and_change_nothing_else():
    whole, gappy = (sstnet.simulate_ocean(missing=share)["curves"] for share in (0, 0.1))
    assert float(gappy.isnull().mean()) == pytest.approx(0.1, abs=0.01)
    assert gappy.fillna(whole).equals(whole)


@pytest.mark.parametrize("keys", [{"seasons": 5}, {"seasons": [5, 5]}, {"strengths": (0.5, 0.2)}])
def test_refusals(keys):
    with pytest.raises(sstnet.SstnetError, match="Give a"):
        sstnet.simulate_ocean(**keys)
