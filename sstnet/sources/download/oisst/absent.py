"""The days that a server skipped, and that no other piece of the cache supplies."""

from typing import Any

import numpy as np

from sstnet.sources.download.blocks import Block, Grid
from sstnet.sources.download.plan import Gap, mask_of


def absent_days(
    grid: Grid, needed: Gap, held: list[tuple[Block, dict[str, Any]]], ask: str | None = None
) -> tuple[list[str], list[Gap]]:
    """Return the needed days that some cell lacks, and a gap that spans them in each year.

    `held` has each cached piece's block and origin. If `ask` is a server's address, the days
    already requested from that server are left out.
    """
    years = {int(day[:4]) for _, origin in held for day in origin.get("absent_days", ())}
    days, gaps = [], []
    for year in Block(grid.everywhere, needed.first, needed.last).years():
        if year.first.year not in years:
            continue
        dates = year.dates
        lacking = np.ones((year.days, needed.cells.sum()), bool)
        for block, origin in held:
            if block.first <= year.last and year.first <= block.last:
                supplied = np.isin(dates, block.dates)
                if ask is None or origin.get("url") != ask:
                    supplied &= ~np.isin(dates.astype(str), origin.get("absent_days", []))
                lacking[np.ix_(supplied, mask_of(grid, [block.area])[needed.cells])] = False
        if (left := dates[lacking.any(axis=1)]).size:
            cells = needed.cells.copy()
            cells[needed.cells] = lacking.any(axis=0)
            days += left.astype(str).tolist()
            gaps.append(Gap(cells, left[0].item(), left[-1].item()))
    return days, gaps
