"""The closing lines of a run, in plain words."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from sstnet.console import counted, wrapped
from sstnet.model.variants import variant_of
from sstnet.pipeline import site_table
from sstnet.pipeline.outputs import FOUND_REGIONS
from sstnet.pipeline.stages import Result
from sstnet.posterior.comparison import Comparison
from sstnet.posterior.result import Fit
from sstnet.posterior.sites import region_summary
from sstnet.posterior.wording import findings
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import ModelSettings


def of_run(result: Result, figures: FigureSettings | None = None) -> str:
    """Describe a run's cube, its fit and its outputs. Its warnings have been printed already."""
    assert result.cube is not None
    found = [] if result.fit is None else [of_fit(result.fit, figures)]
    if result.fit is not None and (count := len(result.fit.warnings)):
        found.append(f"Read the {counted(count, 'warning')} above, also kept in summary.json.")
    return "\n".join([of_cube(result.cube), *found, _of_folder(result.folder)])


def _of_folder(folder: Path) -> str:
    """Where a run's outputs are."""
    tables = ("links.csv", "edges.csv", *site_table.present(folder), "forecast.csv", "hindcasts.nc")
    events = ("events.csv", *sorted(path.name for path in folder.glob("event-map*.nc")))
    names = ("report.html", "figures", *events, *tables, "summary.json", "posterior.nc", "cube.nc")
    there = [
        name
        for name in (*names, FOUND_REGIONS)
        if (folder / name).is_file() or any((folder / name).glob("*"))
    ]
    return f"Outputs in {folder}: {', '.join(there)}"


def of_cube(cube: xr.Dataset) -> str:
    """Give the cube's size, and judge any regions that were found."""
    years, steps, sites = (cube.sizes[name] for name in ("year", "day", "location"))
    unit = "days" if steps > 1 and (cube["day"].diff("day") == 1).all() else "time steps"
    line = f"Cube: {years} years × {steps} {unit} × {sites} sites"
    if "member" in cube.coords:
        line += f", from {counted(len(set(cube['member'].values)), 'member')}"
    if regions := region_summary(cube["curves"]).get("regions"):
        shares = regions["explained_variance"].values()
        line += "\n" + wrapped(
            f"Regions: {len(shares)} found, whose means explain {min(shares):.0%} to "
            f"{max(shares):.0%} of their cells' variance. Halves of the years agree on them to an "
            f"adjusted Rand index of {regions['halves_agreement']:.2f} (1 is full agreement)."
        )
    return line


def of_model(model: ModelSettings) -> str:
    """A resolved model's variant and main settings, on one line."""
    return f"Model: {model.variant} variant, {variant_of(model).wording.describe(model)}"


def of_fit(fit: Fit, figures: FigureSettings | None = None) -> str:
    """Describe the changepoints, the other findings and the verdict."""
    changes = [_changepoint(change, fit) for change in fit.changepoints]
    found = findings(fit, "edges between {count} of {pairs} pairs", figures)
    return "\n".join(
        [of_model(fit.model), wrapped(fit.conclusion), *changes, paragraphs(found), _verdict(fit)]
    )


def of_comparison(comparison: Comparison) -> str:
    """Describe the test, the changed pairs and each group's verdict."""
    verdicts = [_verdict(fit, f" for {name}") for name, fit in comparison.fits.items()]
    return "\n".join([paragraphs(comparison.findings()), *verdicts])


def paragraphs(lines: Iterable[str]) -> str:
    """Wrap each sentence for the terminal, but not an indented row of a list."""
    return "\n".join(line if line.startswith(" ") else wrapped(line) for line in lines)


def _verdict(fit: Fit, subject: str = "") -> str:
    verdict, message, advice = (fit.diagnostics[key] for key in ("verdict", "message", "advice"))
    label = f"Verdict ({verdict if verdict == 'good' else verdict.upper()}) on convergence"
    return wrapped(f"{label}{subject}: {message} {advice or ''}")


def cube_warnings(cube: xr.Dataset) -> list[str]:
    """A line for each thing that was noted while the cube was built."""
    return warning_lines(json.loads(cube["curves"].attrs.get("notes", "[]")))


def warning_lines(warnings: Iterable[str]) -> list[str]:
    """Warnings as lines for the terminal."""
    return [wrapped(f"Warning: {warning}") for warning in warnings]


def _changepoint(change: dict[str, Any], fit: Fit) -> str:
    day = fit.day_name(change["day"])
    number = f" (day {change['day']})" if day[0].isdigit() else ""
    if change["interval"] == "given":
        return f"Changepoint: {day}{number}, as given"
    caveat = fit.variant.wording.interval_caveat if change["interval"] == "posterior" else ""
    return wrapped(f"Changepoint: {day}{number}; {fit.interval_phrase(change)}{caveat}")
