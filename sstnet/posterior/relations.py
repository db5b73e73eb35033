"""A set of relations between a fit's sites, as arrays, as a table and as a graph."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from sstnet.errors import SstnetError
from sstnet.geo import distance_km, site_coordinates
from sstnet.model.linalg import Array
from sstnet.posterior.edges import each_once

if TYPE_CHECKING:
    import networkx as nx

_NOT_ATTRIBUTES = ["selected", "source_lat", "source_lon", "target_lat", "target_lon"]


@dataclass(frozen=True)
class Relations:
    """Edges, which are undirected, or links, which run from a source to a target.

    Attributes
    ----------
    sites
        The `location` coordinate of the curves, with the sites' positions.
    score, selected, strength : (segment, source, target)
        Symmetric unless the set is `directed`.
    variance : (segment, source, target)
        The posterior variance of `strength`, where it is known.
    columns
        Further arrays of that shape for the table, such as a link's `lag_days`.
    layout
        The columns that `listing` keeps, if not all.
    title
        What tells this set from the fit's others. It is empty if the fit has only one.
    """

    sites: xr.DataArray
    score: Array
    selected: NDArray[np.bool_]
    strength: Array
    variance: Array | None = None
    columns: Mapping[str, NDArray] = field(default_factory=dict)
    directed: bool = False
    layout: tuple[str, ...] = ()
    title: str = ""

    @property
    def noun(self) -> str:
        return "link" if self.directed else "edge"

    def counts(self) -> list[int]:
        """The number of selected relations in each segment."""
        return each_once(self.selected, self.directed).sum(axis=(1, 2)).tolist()

    def table(self, where: ArrayLike = True) -> pd.DataFrame:
        """Return a row for each segment and pair of sites, or only for those in a mask."""
        wanted, shape = np.asarray(where), self.score.shape
        if wanted.dtype != bool or wanted.shape not in ((), shape, shape[1:]):
            raise SstnetError(
                f"where must be true or false for each pair, with the shape {shape} or "
                f"{shape[1:]}. It has {wanted.dtype} in {wanted.shape}."
            )
        rows = np.nonzero(each_once(np.broadcast_to(wanted, shape), self.directed))
        (segment, source, target), names = rows, self.sites.values
        lon, lat = self.coordinates()
        table = {"segment": segment + 1, "source": names[source], "target": names[target]}
        table |= {"score": self.score[rows], "selected": self.selected[rows]}
        table |= {"source_lat": lat[source], "source_lon": lon[source]}
        table |= {"target_lat": lat[target], "target_lon": lon[target]}
        table["distance_km"] = distance_km(lat[source], lon[source], lat[target], lon[target])
        table["strength"] = strength = self.strength[rows]
        table |= {name: values[rows] for name, values in self.columns.items()}
        if self.variance is not None:
            margin = 1.96 * np.sqrt(self.variance[rows])
            table["strength_low"] = np.maximum(strength - margin, -1)
            table["strength_high"] = np.minimum(strength + margin, 1)
        return pd.DataFrame(table)

    def listing(self, where: ArrayLike = True) -> pd.DataFrame:
        """Return the `table` as users see it."""
        table = self.table(where)
        return table[list(self.layout)] if self.layout else table

    def positions(self) -> dict[str, dict[str, float]]:
        """Each site's `lat` and `lon` by its name; an empty dict where they are not known."""
        places = zip(self.sites.values, *self.coordinates(), strict=True)
        return {str(name): known({"lat": float(y), "lon": float(x)}) for name, x, y in places}

    def records(self, segment: int | None = None) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """Yield the source, target and known values of each selected relation."""
        if segment is not None:
            segment_index(segment, len(self.score))
        for row in self.table(self.selected).drop(columns=_NOT_ATTRIBUTES).to_dict("records"):
            if segment in (None, row["segment"]):
                yield str(row.pop("source")), str(row.pop("target")), known(row)

    def graph(self, segment: int | None = None) -> "nx.Graph":
        """Return one segment as a NetworkX graph, or all as a multigraph keyed by segment."""
        import networkx as nx

        single, multi = (
            (nx.DiGraph, nx.MultiDiGraph) if self.directed else (nx.Graph, nx.MultiGraph)
        )
        graph = multi() if segment is None else single()
        graph.add_nodes_from(self.positions().items())
        for source, target, values in self.records(segment):
            key = {"key": values["segment"]} if segment is None else {}
            graph.add_edge(source, target, **key, **values)
        return graph

    def coordinates(self) -> tuple[Array, Array]:
        """The sites' longitudes and latitudes, with NaN where they are not known."""
        return site_coordinates(self.sites) or (np.full(len(self.sites), np.nan),) * 2


def segment_index(segment: int, count: int) -> int:
    """Convert a segment's number, which users count from 1, to its position."""
    if segment not in range(1, count + 1):
        raise SstnetError(f"The fit has no segment {segment!r}: give a number from 1 to {count}.")
    return int(segment) - 1


def known(values: dict[str, Any]) -> dict[str, Any]:
    """Drop the missing values, which neither GraphML nor JSON can hold."""
    return {key: value for key, value in values.items() if pd.notna(value) and value != ""}
