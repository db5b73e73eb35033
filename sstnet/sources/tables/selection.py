"""Choose among a table's rows where it has several for a time and site, as at several depths."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.sources.tables.roles import (
    CLOCK,
    TIME_ROLES,
    as_numbers,
    as_text,
    column_role,
    split_heading,
)
from sstnet.sources.tables.text import Table
from sstnet.sources.times import date_text
from sstnet.sources.variables import members_advice, squash

Choices = dict[str, float | str]


def select_rows(table: Table, choices: Choices) -> tuple[Table, list[int]]:
    """Keep the rows that have the chosen value in each named column. Also return those columns."""
    sites = table.columns("name")[:1] or table.columns("lat", "lon")
    cells, columns = table.cells, list[int]()
    for key, choice in choices.items():
        column = _column(table, key, "source.select")
        chosen = (as_text(cells[column]) == choice).to_numpy(bool)
        if not isinstance(choice, str):
            chosen = np.isclose(as_numbers(cells[column]), choice, rtol=1e-6, atol=0)
        if not chosen.any():
            raise SstnetError(
                f"The column {table.header[column]!r} has no value {choice!r}. "
                + _advice(as_text(cells[column]), key, choices)
            )
        had, has = (set(map(", ".join, x[sites].to_numpy())) for x in (cells, cells[chosen]))
        if column not in sites and (lost := sorted(had - has)):
            table.notes.append(f"source.select leaves out {listing(lost)}, for lack of that {key}.")
        columns, cells = [*columns, column], cells[chosen]
    return replace(table, cells=cells) if choices else table, columns


def _column(table: Table, key: str, setting: str) -> int:
    for column, heading in enumerate(table.header):
        if squash(key) in (squash(heading), squash(split_heading(heading)[0])):
            return column
    raise SstnetError(
        f"{setting} names {key!r}, which is not a column. The columns are: "
        f"{listing(list(filter(None, table.header)), 20)}."
    )


def split_rows(table: Table, key: str) -> list[tuple[Table, dict[str, str]]]:
    """Split a table by its column of members, and give each part its labels by their headings.

    Those are its member, and any other text that is the same in all its rows, such as a model's
    name. They leave the table.
    """
    column = _column(table, key, "source.members")
    members = as_text(table.cells[column])
    if (blank := members.isna() | (members == "")).any():
        raise SstnetError(f"Line {members.index[blank][0]} has no {key}. Give every row its label.")
    parts = table.cells.groupby(members, sort=False)
    constant = (parts.nunique() == 1).all() & np.isnan(as_numbers(table.cells.iloc[0]))
    labels = {
        table.header[c]: c for c in constant.index[constant] if not column_role(table.header[c])
    }
    labels[key] = column
    kept = [c for c in table.cells if c not in labels.values()]
    header, units = ([each[c] for c in kept] for each in (table.header, table.units))
    found = []
    for _, cells in parts:
        own = cells[kept].set_axis(range(len(kept)), axis=1)
        part = replace(table, header=header, units=units, cells=own, notes=[*table.notes])
        found.append((part, {heading: as_text(cells[c]).iloc[0] for heading, c in labels.items()}))
    return found


def check_repeats(
    table: Table,
    times: np.ndarray,
    columns: list[int],
    values: np.ndarray,
    sites: pd.Series | None,
    choices: Choices,
) -> None:
    """Refuse rows that give different values for one time and site, and say what tells them apart.

    A wide table has no `sites`. Its repeats are left to source.overlap, unless a column explains
    them.
    """
    key = pd.factorize(times)[0] + (0 if sites is None else pd.factorize(sites)[0] * len(times))
    if pd.Index(key).is_unique:
        return
    groups = pd.DataFrame(values).groupby(key)
    clash = ((groups.transform("max") - groups.transform("min")) > 0).any(axis=1).to_numpy()
    if not clash.any():
        return
    first, second = np.flatnonzero(key == key[clash.argmax()])[:2]
    where = "" if sites is None else f" for {sites.iloc[first]!r}"
    found = (
        f"Lines {table.cells.index[first]} and {table.cells.index[second]} give different "
        f"values{where} on {date_text(times[first])}."
    )
    if (column := _further_column(table, key, columns if len(columns) == 1 else [])) is not None:
        heading, cells = table.header[column], as_text(table.cells[column])
        if column_role(heading) in TIME_ROLES or cells.str.match(CLOCK).all():
            raise SstnetError(
                f"{found} The column {heading!r} tells such rows apart, and seems to be a part of "
                'their time. Give times of day as 12:30, in a column named "hour".'
            )
        advice = _advice(cells, split_heading(heading)[0], choices)
        rename = "" if table.columns("name") else ' If it names sites, rename it "site" instead.'
        advice += members_advice(split_heading(heading)[0])
        raise SstnetError(f"{found} The column {heading!r} tells such rows apart. {advice}{rename}")
    if sites is not None:
        raise SstnetError(
            f"{found} If one is wrong, remove it. Otherwise tell them apart by a column named "
            "site, or choose by another column, such as a depth, with source.select."
        )


def _further_column(table: Table, key: np.ndarray, data: list[int]) -> int | None:
    """Return the column of few values, such as depths, that best parts rows of the same `key`."""
    repeats, most_rows = pd.Index(key).duplicated().sum(), pd.Series(key).value_counts().max()
    left = {}
    for column in set(table.cells) - {*data, *table.columns(*TIME_ROLES, "lat", "lon", "row")}:
        labels, distinct = pd.factorize(table.cells[column], use_na_sentinel=False)
        if len(distinct) <= min(3 * most_rows, len(key) / 2):
            left[column] = pd.Index(key * len(distinct) + labels).duplicated().sum(), len(distinct)
    best = min(left, key=left.__getitem__, default=None)
    is_slip = repeats < 0.1 * len(key)
    return None if best is None or is_slip or left[best][0] == repeats else best


def _advice(cells: pd.Series, key: str, choices: Choices) -> str:
    """List a column's values, and write `source.select` with the one nearest to zero added."""
    labels = cells.drop_duplicates()
    labels = labels.iloc[np.argsort(np.abs(as_numbers(labels)), kind="stable")]
    number = as_numbers(labels)[0]
    choices = choices | {key: labels.iloc[0] if np.isnan(number) else number}
    pairs = ", ".join(
        f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else json.dumps(name)} = "
        f"{json.dumps(choice, ensure_ascii=False).removesuffix('.0')}"
        for name, choice in choices.items()
    )
    return f"Choose one of {listing(labels.tolist(), 12)}, as in source.select = {{ {pairs} }}."
