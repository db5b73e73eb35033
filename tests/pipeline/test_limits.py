"""Data that no model can take are refused clearly, and before the long work."""

import numpy as np
import pandas as pd
import pytest

from tests.running import command


def study(folder, freq, sites):
    dates = pd.date_range("1981", "2010-12", freq=freq, name="date")
    values = np.random.default_rng(0).normal(size=(len(dates), sites)).round(2)
    pd.DataFrame(values, dates).add_prefix("s").to_csv(folder / "data.csv")
    (folder / "study.toml").write_text('[source]\npath = "data.csv"\n[cube]\nstart = "01-01"\n')
    return folder / "study.toml"


@pytest.mark.parametrize("variant", ["lagged", "seasonal", "local"])
def test_annual_means_are_refused(variant, tmp_path):
    said = command("check", study(tmp_path, "YS", 3), "--set", f"model.variant={variant}")
    assert said.status == 2
    assert "monthly or finer" in " ".join(said.err.split())


def test_a_wide_table_is_refused_from_its_head_with_the_variants_limit(tmp_path, monkeypatch):
    monkeypatch.delattr("sstnet.pipeline.inputs.read_cube")
    said = command("check", study(tmp_path, "QS", 251), "--set", "model.variant=lagged")
    assert "251 sites, and the lagged variant takes up to 250" in " ".join(said.err.split())
