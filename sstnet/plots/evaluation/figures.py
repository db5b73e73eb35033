"""An evaluation's three figures, by name."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from sstnet.errors import SstnetError
from sstnet.plots.evaluation.charts import events_figure, portrait_figure
from sstnet.plots.evaluation.maps import consensus_figure
from sstnet.plots.style import laid_out, styled
from sstnet.posterior.evaluation import Evaluation
from sstnet.settings.figures import FigureSettings

MAKERS: dict[str, Callable[..., Figure]] = {
    "portrait": portrait_figure,
    "events": events_figure,
    "links": consensus_figure,
}


def plot_evaluation(
    evaluation: Evaluation, kind: str, settings: FigureSettings | None = None, **keys: Any
) -> Figure:
    """Draw one of `MAKERS`; see `Evaluation.plot`."""
    if kind not in MAKERS:
        raise SstnetError(f"kind cannot be {kind!r}. Choose from {', '.join(MAKERS)}.")
    own = {"targets": keys.pop("targets")} if kind == "events" and "targets" in keys else {}
    with styled(settings, **keys) as settings:
        return laid_out(MAKERS[kind](evaluation, settings, **own))
