import os

import pytest

from sstnet.model.variants.published import prior
from tests.model.joint import STEPS, Case, z_scores

RUNS = int(os.environ.get("SSTNET_JOINT_RUNS", 250))
LENGTH = 12
# About 100 scores are judged in all. A right sampler passes every one 99% of the time.
LIMIT = 4.0


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        Case("published", "numba", chance=0.5),
        Case("published", "numpy", gaps=True),
        Case("published", "numba", gaps=True, collapsed=False, changes=2),
        Case("local", "numba", gaps=True, changes=2),
        Case("local", "numpy"),
    ],
    ids=str,
)
def test_the_sampler_keeps_the_joint_distribution(case):
    scores, moved = z_scores(case, RUNS, LENGTH, seed=1)
    assert moved > 0.03, "the changepoint must move for this test to cover it"
    assert {name: z for name, z in scores.items() if not abs(z) < LIMIT} == {}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_the_papers_gamma_shape_fails(engine, monkeypatch):
    days_in_a_segment = STEPS / 2
    monkeypatch.setattr(prior, "gamma_shape", lambda years: days_in_a_segment / 2 + 1)
    scores, _ = z_scores(Case("published", engine), 40, LENGTH, seed=1)
    assert scores["log diagonal"] > LIMIT
