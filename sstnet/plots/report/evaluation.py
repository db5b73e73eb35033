"""The report of an evaluation."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sstnet.console import counted
from sstnet.dates import MONTHS
from sstnet.plots.captions import CAPTIONS
from sstnet.plots.names import display_names
from sstnet.plots.report.methods import data_sentences, references
from sstnet.plots.report.rendering import as_toml, picture, render
from sstnet.posterior.evaluation import Evaluation
from sstnet.settings.figures import FigureSettings

_METHODS = (
    "Beside this reference we set {records}{origin}, with a median of {length:.0f} years each"
    "{pooled}. Each was fitted with the lagged variant of sstnet {version}, a sparse Bayesian "
    "periodic vector autoregression, on the same sites, without its mean cycle and linear trend. "
    "Links were compared as coefficients "
    "between standardised anomalies, each a constant and an annual harmonic, with errors from a "
    "jackknife over years. The test of any difference used {permutations} permutations of whole "
    "years, and single links were named at a false discovery rate of {fdr:g}. A record's distance "
    "was the mean loss in log density, per step, when its model predicted the reference. For an "
    "event, the source was held to its lagged regression on its own value in {month}."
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
    names = display_names(evaluation.curves["location"], settings)
    links, options = evaluation.consensus(), evaluation.settings.model_dump()
    used, file = evaluation.table().query("members > 0"), tables["evaluate"]["source"].get("path")
    own = _METHODS.format(
        version=record["sstnet_version"],
        records=counted(int(used["members"].sum()), "record"),
        origin=f" from {Path(file).name}" if file else "",
        length=(used["years"] / used["members"]).median(),
        pooled=f", pooled by {options['group']} into {len(used)} groups" * bool(options["group"]),
        month=MONTHS[settings.response_month - 1],
        **options,
    )
    methods = " ".join([*data_sentences(evaluation.curves, settings), own])
    lines = evaluation.findings(settings.response_source, settings.response_month, names)
    render(
        "evaluation.html",
        path,
        name=name,
        record=record,
        sentences=[line for line in lines if not line.startswith(" ")],
        warnings=evaluation.warnings,
        rows=evaluation.table().to_dict("records"),
        links=links[links["main"] | links["biased"]].head(100).to_dict("records"),
        names=names,
        images={key: picture(figure) for key, figure in figures.items()},
        captions=CAPTIONS,
        methods=methods,
        references=references(methods),
        settings=as_toml(tables),
    )
