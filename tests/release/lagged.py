"""The lagged variant's draws, and what is read from its stored result, as plain data.

`python -m tests.release.lagged` prints the draws, as they are pinned for the present revision.
"""

import json
from pathlib import Path

import sstnet
from tests.release.seasonal import ENGINES, QUIET, columns

FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1-lagged"
SHORT = {"variant": "lagged", "chains": 2, "warmup": 6, "draws": 4}
CASES = ("whole", "gaps", "absent years")


def fit_stored_cube(case, engine):
    cube = sstnet.load_cube(FIXTURES / "results" / "cube.nc")
    if case == "gaps":
        cube["curves"][3:6, 2:9, 1] = float("nan")
    if case == "absent years":
        cube = cube.drop_sel(year=[1995, 2001, 2002])
    return sstnet.fit(cube, engine=engine, **SHORT, **QUIET)


def draws(fit):
    """Each draw's log likelihood, and the skill."""
    drawn = fit.tree["sample_stats"]["log_likelihood"].values.ravel().tolist()
    return {"log_likelihood": drawn, "skill": fit.skill}


def readings(fit):
    """The results that a user reads from a fit."""
    response, calendar = fit.response("made_up"), fit.link_calendar().sel(source="made_up")
    return {
        "links": columns(fit.links()),
        "edges": columns(fit.edges()),
        "skill": fit.skill,
        "warnings": fit.warnings,
        "response": {name: response[name].values.round(8).tolist() for name in response},
        "calendar": {name: calendar[name].values.round(8).tolist() for name in calendar},
    }


def expected():
    return {
        f"{x}, {engine}": draws(fit_stored_cube(x, engine)) for x in CASES for engine in ENGINES
    }


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in expected().items())
    print("{\n" + ",\n".join(entries) + "\n}")
