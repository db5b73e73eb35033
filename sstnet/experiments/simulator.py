"""The paper's simulator: random graphs, their precision matrices, and curves drawn from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sstnet.console import counted
from sstnet.errors import SstnetError
from sstnet.experiments.gwishart import draw_gwishart
from sstnet.model.chain import PAIRS

# Separate random streams keep a truth and a data set independent when they share a seed.
_TRUTH_STREAM, _DATA_STREAM = 1, 2


@dataclass(frozen=True, eq=False)
class Truth:
    """The graph of each segment, and the precision matrix of its basis coefficients.

    Attributes
    ----------
    graph
        Boolean (segment, location, location), symmetric, with a false diagonal.
    precision
        (segment, row, column), with each site's coefficients together.
    """

    graph: np.ndarray
    precision: np.ndarray

    @property
    def segments(self) -> int:
        return self.graph.shape[0]

    @property
    def locations(self) -> int:
        return self.graph.shape[1]

    @property
    def basis_size(self) -> int:
        return self.precision.shape[1] // self.locations


def draw_truth(
    locations: int = 15,
    segments: int = 2,
    basis_size: int = 5,
    edge_probability: float | None = None,
    seed: int = 0,
) -> Truth:
    """Draw independent graphs, each with a G-Wishart(3, I) precision rescaled to unit diagonal.

    Parameters
    ----------
    locations
        The number of nodes, at least 2.
    segments
        The number of graphs: one more than the number of changepoints.
    basis_size
        The number of basis coefficients of each site's curve.
    edge_probability
        By default the paper's 2 / (locations − 1): two neighbours on average.
    seed
        The same seed gives the same truth.

    Returns
    -------
    Truth
        `graph` (segment, location, location), and `precision` (segment, row, column) with locations
        × basis_size rows.
    """
    at_least(2, locations=locations)
    at_least(1, segments=segments, basis_size=basis_size)
    at_least(0, seed=seed)
    if edge_probability is None:
        edge_probability = min(2 / (locations - 1), 1)
    if not 0 <= edge_probability <= 1:
        raise SstnetError(f"edge_probability cannot be {edge_probability}. Give one from 0 to 1.")
    rng = np.random.default_rng([_TRUTH_STREAM, seed])
    upper = np.triu(rng.random((segments, locations, locations)) < edge_probability, 1)
    graphs = upper | upper.transpose(0, 2, 1)
    precision = np.array([draw_gwishart(graph, rng, block=basis_size) for graph in graphs])
    scale = np.sqrt(np.diagonal(precision, axis1=1, axis2=2))
    return Truth(graphs, precision / (scale[:, :, None] * scale[:, None, :]))


def load_truth(path: str | Path) -> Truth:
    """Read a truth from NetCDF, such as a data set from `simulate` saved with `to_netcdf`.

    Parameters
    ----------
    path
        A file with `true_graph` (segment, source, target) and `true_precision` (segment, row,
        column), whose rows run through one site's coefficients before the next site's.

    Returns
    -------
    Truth
        `graph` (segment, location, location), and `precision` (segment, row, column) with locations
        × basis_size rows.
    """
    layout = "true_graph(segment, source, target) and true_precision(segment, row, column)"
    try:
        with xr.open_dataset(Path(path).expanduser(), engine="netcdf4") as data:
            graph = data["true_graph"].transpose("segment", ...).to_numpy()
            precision = data["true_precision"].transpose("segment", ...).to_numpy().astype(float)
    except (OSError, KeyError, ValueError) as error:
        raise SstnetError(
            f"Could not read a truth from {path} ({error}). Give a NetCDF file with {layout}."
        ) from None
    problem = _truth_problem(graph, precision)
    if problem:
        raise SstnetError(f"The truth in {path} cannot be used: {problem}. It needs {layout}.")
    return Truth((graph != 0) & ~np.eye(graph.shape[1], dtype=bool), precision)


def _truth_problem(graph: np.ndarray, precision: np.ndarray) -> str | None:
    """Return the reason why these arrays are not a valid truth, or None if they are one."""
    square = all(
        array.ndim == 3 and array.shape[1] == array.shape[2] for array in (graph, precision)
    )
    if not square or graph.shape[1] < 2 or precision.shape[1] % graph.shape[1]:
        return f"the shapes {graph.shape} and {precision.shape} do not fit together"
    if not np.isin(graph, (0, 1)).all():
        return "true_graph holds values other than 0 and 1"
    symmetric = np.allclose(precision, precision.transpose(0, 2, 1))
    if not symmetric or np.linalg.eigvalsh(precision).min() <= 0:
        return "true_precision is not symmetric and positive definite"
    locations = graph.shape[1]
    nonzero = block_norms(precision, locations) > 1e-6 * np.abs(precision).max()
    if (nonzero != (graph != 0))[:, ~np.eye(locations, dtype=bool)].any():
        return "the nonzero blocks of true_precision are not the edges of true_graph"
    return None


def block_norms(precision: np.ndarray, locations: int) -> np.ndarray:
    """The Frobenius norm of each pair's block: (..., q, q) to (..., location, location)."""
    size = precision.shape[-1] // locations
    blocks = precision.reshape(*precision.shape[:-2], locations, size, locations, size)
    return np.sqrt((blocks**2).sum(axis=(-3, -1)))


def orthonormal_polynomials(days: int, size: int) -> np.ndarray:
    """Degrees 0 to size − 1 on an even grid, (days, size), each with a sum of squares of one."""
    basis, r_factor = np.linalg.qr(
        np.polynomial.legendre.legvander(np.linspace(-1, 1, days), size - 1)
    )
    return basis * np.sign(np.diag(r_factor))


def simulate(
    truth: Truth,
    years: int = 50,
    days: int = 256,
    changepoints: Sequence[int] = (129,),
    noise: float = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Draw one data set from a truth.

    Each segment has its own coefficients on polynomials that span the whole year. At each
    changepoint the days before and the days after then move by half the jump each, so that the
    curve is continuous. Noise comes last.

    Parameters
    ----------
    truth
        From `draw_truth` or `load_truth`.
    years
        The number of independent curves at each site.
    days
        The number of points on each curve.
    changepoints
        The first day of each later segment, counted from 1. Use () for a one-segment truth.
    noise
        The standard deviation of the independent errors.
    seed
        The same seed gives the same data. It may equal the truth's seed.

    Returns
    -------
    xarray.Dataset
        A cube: `curves` (year, day, location), without units, with `true_graph` (segment, source,
        target), `true_precision` (segment, row, column) and `true_changepoint` (change).

    Examples
    --------
    >>> import sstnet
    >>> truth = sstnet.draw_truth(locations=4, basis_size=3)
    >>> cube = sstnet.simulate(truth, years=20, days=60, changepoints=[31])
    >>> cube["curves"].shape, cube["true_precision"].shape
    ((20, 60, 4), (2, 12, 12))
    """
    at_least(1, years=years)
    at_least(truth.basis_size, days=days)
    at_least(0, noise=noise, seed=seed)
    bounds = [0, *(day - 1 for day in changepoints), days]
    if len(changepoints) != truth.segments - 1 or min(np.diff(bounds)) < 1:
        raise SstnetError(
            f"changepoints cannot be {tuple(changepoints)}. This truth has "
            f"{counted(truth.segments, 'segment')}, so give "
            f"{counted(truth.segments - 1, 'increasing day')} from 2 to {days}."
        )
    rng = np.random.default_rng([_DATA_STREAM, seed])
    basis = orthonormal_polynomials(days, truth.basis_size)
    curves = np.empty((years, days, truth.locations))
    for precision, (first, stop) in zip(truth.precision, pairwise(bounds), strict=True):
        normal = rng.standard_normal((len(precision), years))
        coefficients = np.linalg.solve(np.linalg.cholesky(precision).T, normal).T
        coefficients = coefficients.reshape(years, truth.locations, truth.basis_size)
        curves[:, first:stop] = basis[first:stop] @ coefficients.transpose(0, 2, 1)
    for first in bounds[1:-1]:
        half_jump = (curves[:, [first]] - curves[:, [first - 1]]) / 2
        curves[:, :first] += half_jump
        curves[:, first:] -= half_jump
    curves += noise * rng.standard_normal(curves.shape)

    names = [f"s{number:02d}" for number in range(1, truth.locations + 1)]
    cube = labelled_cube(curves, truth.graph, changepoints, names, f"seed {seed}, noise {noise}")
    return cube.assign(true_precision=(("segment", "row", "column"), truth.precision))


def labelled_cube(
    curves: np.ndarray, graph: np.ndarray, changepoints: ArrayLike, names: list[str], origin: str
) -> xr.Dataset:
    """Return simulated (year, day, location) curves as a cube, with their true graphs and days.

    `origin` says how they were drawn, such as "seed 3".
    """
    attributes = {
        "long_name": "simulated curves",
        "units": "1",
        "scale": "none",
        "source": f"Simulated by sstnet ({origin}); not observations",
    }
    return xr.Dataset(
        {
            "curves": (("year", "day", "location"), curves, attributes),
            "true_graph": (PAIRS, graph),
            "true_changepoint": ("change", np.array(changepoints, dtype=int)),
        },
        coords={
            "year": np.arange(1, curves.shape[0] + 1),
            "day": np.arange(1, curves.shape[1] + 1),
            "location": names,
            "segment": np.arange(1, len(graph) + 1),
            "source": names,
            "target": names,
        },
    )


def at_least(smallest: int, **values: float) -> None:
    """Raise `SstnetError` if any of the named values is below `smallest`, or is NaN."""
    for name, value in values.items():
        if not value >= smallest:
            raise SstnetError(f"{name} cannot be {value}. Give at least {smallest}.")
