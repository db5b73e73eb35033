"""The closing lines of a run, in plain words."""

import json
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sstnet.model.variants import variant_of
from sstnet.pipeline import site_table

if TYPE_CHECKING:
    import xarray as xr

    from sstnet.pipeline.stages import Result
    from sstnet.posterior.comparison import Comparison
    from sstnet.posterior.result import Fit
    from sstnet.settings.model import ModelSettings


def of_findings(result: "Result") -> str:
    """What a run found, and how far to trust it."""
    assert result.cube is not None
    found = cube_warnings(result.cube) if result.fit is None else [of_fit(result.fit)]
    return "\n".join([of_cube(result.cube), *found])


def of_folder(folder: Path) -> str:
    """Where a run's outputs are."""
    tables = ("edges.csv", *site_table.present(folder), "summary.json")
    names = ("report.html", "figures", *tables, "posterior.nc", "cube.nc")
    there = [name for name in names if (folder / name).is_file() or any((folder / name).glob("*"))]
    return f"Outputs in {folder}: {', '.join(there)}"


def of_cube(cube: "xr.Dataset") -> str:
    """The cube's size, on one line."""
    years, steps, sites = (cube.sizes[name] for name in ("year", "day", "location"))
    unit = "days" if (cube["day"].diff("day") == 1).all() else "time steps"
    return f"Cube: {years} years × {steps} {unit} × {sites} sites"


def of_model(model: "ModelSettings") -> str:
    """A resolved model's variant and main settings, on one line."""
    return f"Model: {model.variant} variant, {variant_of(model).describe(model)}"


def of_fit(fit: "Fit") -> str:
    """The changepoints, the edge counts, the verdict and the warnings."""
    summary = fit.summary()
    sites = fit.curves.sizes["location"]
    changes = [_changepoint(change, fit) for change in summary["changepoints"]]
    lines = [of_model(fit.model), _wrap(fit.variant.conclusion(fit.account)), *changes]
    for segment in summary["segments"]:
        first, last = (fit.day_name(segment[end]) for end in ("first_day", "last_day"))
        lines.append(
            f"Segment {segment['segment']}, {first} to {last}: "
            f"edges between {segment['edges']} of {sites * (sites - 1) // 2} pairs"
        )
    return "\n".join([*lines, _verdict(fit), *warn(summary["warnings"])])


def of_comparison(comparison: "Comparison") -> str:
    """The test, the changed pairs, and each group's verdict and warnings."""
    lines = [_wrap(line) for line in str(comparison).splitlines()]
    for name, fit in comparison.fits.items():
        lines.append(_verdict(fit, f" for {name}"))
        lines += warn(f"{name}: {warning}" for warning in fit.summary()["warnings"])
    return "\n".join(lines)


def _verdict(fit: "Fit", subject: str = "") -> str:
    verdict, message, advice = (fit.diagnostics[key] for key in ("verdict", "message", "advice"))
    label = f"Verdict ({verdict if verdict == 'good' else verdict.upper()}) on convergence"
    return _wrap(f"{label}{subject}: {message} {advice or ''}")


def cube_warnings(cube: "xr.Dataset") -> list[str]:
    """A line for each thing that was noted while the cube was built."""
    return warn(json.loads(cube["curves"].attrs.get("notes", "[]")))


def warn(warnings: Iterable[str]) -> list[str]:
    """Warnings as lines for the terminal."""
    return [_wrap(f"Warning: {warning}") for warning in warnings]


def _changepoint(change: dict[str, Any], fit: "Fit") -> str:
    day, low, high = (fit.day_name(change[key]) for key in ("day", "low", "high"))
    number = f" (day {change['day']})" if day[0].isdigit() else ""
    if change["interval"] == "given":
        return f"Changepoint: {day}{number}, as given"
    narrow = change["interval"] == "posterior" and fit.variant.narrow_intervals
    caveat = ", which is too narrow: use --bootstrap" if narrow else ""
    span = low if low == high else f"{low} to {high}"
    return _wrap(f"Changepoint: {day}{number}; 95% {change['interval']} interval {span}{caveat}")


def _wrap(text: str) -> str:
    return textwrap.fill(
        text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
