import numpy as np
import pytest
import xarray as xr

from sstnet.posterior.diagnostics import diagnose, geweke_z
from sstnet.posterior.edges import select_edges
from sstnet.posterior.tree import numbered
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings

DRAWS = 1000


def judge(sigma=0.0, days=None, starts=None, scores=None, profile=(0, 0, 0), chains=4, **keys):
    """Diagnose independent draws, with `sigma` added to one trace."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(chains, DRAWS)) + sigma
    moving = rng.integers(100, 103, (chains, DRAWS))
    days = moving if days is None else np.repeat(days, DRAWS).reshape(chains, DRAWS)
    warmup = days[:, :1] if starts is None else np.array(starts)[:, None]
    scores = np.ones((chains, 1, 2, 2)) if scores is None else scores.reshape(chains, 1, 2, 2)
    groups = {
        "means": {"pair_score": (("chain", "segment", "source", "target"), scores)},
        "posterior": {
            "sigma": (("chain", "draw", "segment"), noise[..., None]),
            "changepoint": (("chain", "draw", "change"), days[..., None]),
        },
        "warmup_posterior": {"changepoint": (("chain", "draw", "change"), warmup[..., None])},
        "derived": {"profile": (("change", "day"), [list(profile)]), "day": [100, 101, 102]},
    }
    tree = xr.DataTree.from_dict({k: numbered(xr.Dataset(v)) for k, v in groups.items()})
    sampler = SamplerSettings(chains=chains, draws=DRAWS)
    return diagnose(tree, ModelSettings(**keys), sampler, GraphSettings())


def test_independent_draws_are_good():
    found = judge()
    assert found["verdict"] == "good"
    assert found["ess"]["sigma[1]"] == pytest.approx(4 * DRAWS, rel=0.15)
    assert found["geweke"]["tests"] == 8


@pytest.mark.parametrize(
    ("keys", "verdict", "words"),
    [
        ({"sigma": np.array([[0], [0], [0], [2]])}, "bad", "R-hat is 1.3"),
        ({"sigma": np.where(np.arange(DRAWS) < 100, 0.7, 0)}, "doubtful", "Geweke checks fail"),
        ({"chains": 1}, "doubtful", "one chain"),
        ({"days": [100] * 4}, "doubtful", "never moved from 100"),
        ({"days": [100, 100, 120, 100]}, "bad", "stuck at 100 and 120"),
        ({"days": [100] * 4, "starts": [100, 102, 98, 104]}, "good", "agree"),
        ({"days": [100] * 4, "profile": [0, np.nan, np.nan]}, "good", "agree"),
        ({"days": [100] * 4, "profile": [0, -40, -90]}, "good", "agree"),
        ({"days": [101] * 4, "profile": [0, -40, -90]}, "doubtful", "never moved from 101"),
        ({"scores": np.eye(4)}, "bad", "share only 0%"),
        ({"scores": 0.49 + 0.02 * np.eye(4)}, "good", "agree"),
    ],
)
def test_verdicts(keys, verdict, words):
    found = judge(**keys)
    assert found["verdict"] == verdict and words in found["message"]
    assert bool(found["advice"]) == (verdict != "good")


def test_a_constant_trace_has_no_r_hat_and_published_chains_get_their_own_advice():
    found = judge(days=[100] * 4, variant="published")
    assert found["r_hat"]["changepoint[1]"] is None
    assert 'model.variant = "local"' in found["advice"]


def test_gewekes_z_allows_for_autocorrelation():
    shocks = np.random.default_rng(1).normal(size=(200, 4010))
    traces = np.lib.stride_tricks.sliding_window_view(shocks, 11, axis=1).mean(axis=2)
    assert np.std([geweke_z(trace) for trace in traces]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("scores", "rate", "chosen"),
    [
        ([1.0, 0.98, 0.9, 0.6, 0.2, 0.0], 0.05, 3),  # 0.12 / 3 false, and then 0.52 / 4
        ([1.0, 0.98, 0.9, 0.6, 0.2, 0.0], 0.14, 4),
        ([1.0, 0.9, 0.9, 0.9, 0.9, 0.0], 0.06, 1),  # equal scores stay out together
        ([0.5, 0.4, 0.3, 0.2, 0.1, 0.0], 0.05, 0),
    ],
)
def test_the_false_discovery_rate_rule(scores, rate, chosen):
    matrix = np.zeros((4, 4))
    matrix[np.triu_indices(4, 1)] = scores
    selected = select_edges((matrix + matrix.T)[None], GraphSettings(rule="fdr", fdr=rate))[0]
    assert selected[np.triu_indices(4, 1)].tolist() == [True] * chosen + [False] * (6 - chosen)
    assert (selected == selected.T).all() and not selected.diagonal().any()
