"""PS-FGM: the partially separable functional graphical model of Zapata, Oh and Petersen."""

import contextlib
import importlib.util
import io
import threading

import numpy as np

from sstnet.errors import SstnetError, missing_extra

# GGLasso always prints, and silencing it swaps the whole process's stdout.
_SILENCE = threading.Lock()


def require_gglasso() -> None:
    """Raise `SstnetError` if the solver is not installed."""
    if importlib.util.find_spec("gglasso") is None:
        otherwise = "Or leave ps-fgm out of reproduce.methods."
        raise missing_extra("The PS-FGM competitor needs GGLasso", "reproduce", otherwise)


def psfgm(
    curves: np.ndarray, components: int = 5, alpha: float = 0.3, gamma: float = 0.7
) -> np.ndarray:
    """Principal components shared by all locations, then a group graphical lasso across them.

    Parameters
    ----------
    curves
        (year, day, location).
    alpha, gamma
        As in the R package fgm: on standardised scores, each entry has the penalty
        alpha * gamma, and each pair's entries together have (1 − alpha) * gamma.

    Returns
    -------
    Boolean (location, location): the pairs with a nonzero entry for any component.
    """
    require_gglasso()
    from gglasso.solver.admm_solver import ADMM_MGL

    years, days, locations = curves.shape
    centred = (curves - curves.mean(axis=0)).transpose(0, 2, 1).reshape(-1, days)
    functions = np.linalg.eigh(centred.T @ centred)[1][:, -components:]
    scores = (centred @ functions).reshape(years, locations, -1)
    correlations = np.array([np.corrcoef(score) for score in scores.T])
    start = np.tile(np.eye(locations), (len(correlations), 1, 1))
    with _SILENCE, contextlib.redirect_stdout(io.StringIO()):
        solution, report = ADMM_MGL(
            correlations, alpha * gamma, (1 - alpha) * gamma, "GGL", start, tol=1e-8, rtol=1e-7
        )
    if report["status"] != "optimal":
        raise SstnetError(
            f"The group graphical lasso did not converge ({report['status']}) at gamma = "
            f"{gamma}. Use a larger gamma, or leave ps-fgm out of reproduce.methods."
        )
    return (solution["Theta"] != 0).any(axis=0) & ~np.eye(locations, dtype=bool)
