"""Maps of the links on which many records agree with a reference, and on which they err."""

from dataclasses import replace

from matplotlib.figure import Figure

from sstnet.plots.layout import Key
from sstnet.plots.lines import Relation
from sstnet.plots.links.maps import LinkMaps
from sstnet.plots.names import display_names
from sstnet.plots.view import Graphs
from sstnet.posterior.evaluation import Evaluation
from sstnet.settings.figures import FigureSettings

_MOST = 0.8  # of the groups, which must have a link's sign for its arrow to be solid


class _ConsensusMaps(LinkMaps):
    def key(self, width: float) -> Key:
        links = [link for panel in self.panels for link in panel]
        handles = [*self.pen.widths(links), *self.pen.signs()] if links else []
        if any(link.state == "unsure" for link in links):
            handles.append(self.pen.sample(f"Under {_MOST:.0%} agree", state="unsure"))
        notes = ["Percentages: the records that have the reference's sign."]
        notes += [] if self.panels[1:] else ["No common error was detected."]
        return Key(handles, self.quantity, notes=notes)


def consensus_figure(evaluation: Evaluation, settings: FigureSettings) -> Figure:
    """Map the reference's main links with the share that agree, and any clear mean errors."""
    table, names = evaluation.consensus(), display_names(evaluation.curves["location"], settings)
    place = {label: index for index, label in enumerate(names)}
    agreed = [
        Relation(place[x.source], place[x.target], x.reference, season=f"{x.agree:.0%}")
        for x in table[table["main"]].itertuples()
    ]
    shares = table["agree"][table["main"]]
    agreed = [
        x if y >= _MOST else replace(x, state="unsure") for x, y in zip(agreed, shares, strict=True)
    ]
    errors = table[table["biased"]].sort_values("bias", key=abs, ascending=False)
    wrong = [Relation(place[x.source], place[x.target], x.bias) for x in errors.itertuples()]
    panels = {"The reference": agreed} | (
        {"The records' mean, less the reference": wrong} if wrong else {}
    )
    graphs = Graphs.of_sites(evaluation.curves["location"], list(names.values()))
    return _ConsensusMaps(
        graphs, settings, list(panels), list(panels.values()), "Coefficient"
    ).page()
