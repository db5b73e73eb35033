"""The report of an evaluation."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sstnet.plots.captions import CAPTIONS
from sstnet.plots.names import display_names
from sstnet.plots.report.methods import data_sentences
from sstnet.plots.report.rendering import as_toml, picture, render
from sstnet.posterior.evaluation import Evaluation
from sstnet.settings.figures import FigureSettings

_METHODS = (
    "Each record was fitted with the lagged variant of sstnet {version}, a sparse Bayesian "
    "periodic vector autoregression, on the same sites. Links were compared as coefficients "
    "between standardised anomalies, each a constant and an annual harmonic, with errors from a "
    "jackknife over years. The test of any difference used {permutations} permutations of whole "
    "years, and single links were named at a false discovery rate of {fdr:g}. A record's distance "
    "was the mean loss in log density, per step, when its model predicted the reference."
)


def write_evaluation_report(
    evaluation: Evaluation,
    figures: dict[str, Figure],
    path: Path,
    name: str,
    record: dict[str, Any],
    tables: dict[str, Any],
    settings: FigureSettings,
) -> None:
    """Write one HTML page. `record` is its stamp, and `tables` are the study's."""
    links, options = evaluation.consensus(), evaluation.settings.model_dump()
    methods = _METHODS.format(version=record["sstnet_version"], **options)
    render(
        "evaluation.html",
        path,
        name=name,
        record=record,
        sentences=[line for line in evaluation.findings() if not line.startswith(" ")],
        warnings=evaluation.warnings,
        rows=evaluation.table().to_dict("records"),
        links=links[links["main"] | links["biased"]].head(100).to_dict("records"),
        names=display_names(evaluation.curves["location"], settings),
        images={key: picture(figure) for key, figure in figures.items()},
        captions=CAPTIONS,
        methods=" ".join([*data_sentences(evaluation.curves, settings), methods]),
        settings=as_toml(tables),
    )
