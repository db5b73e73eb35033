"""The grid of basis sizes and numbers of changepoints that `select` compares."""

from collections.abc import Callable, Sequence

import numpy as np

from sstnet.console import counted
from sstnet.errors import SstnetError
from sstnet.model.chain import Arrays
from sstnet.settings.model import ModelSettings

_SIZES_A_COUNT = 4


def usable_sizes(
    model: ModelSettings,
    sizes: Sequence[int],
    required: bool,
    check: Callable[[ModelSettings], object],
) -> list[ModelSettings]:
    """Return the model at each size if all are `required`, or else at the largest usable few."""
    found: list[ModelSettings] = []
    for size in sorted(set(sizes), reverse=True):
        try:
            check(candidate := model.changed(basis_size=size))
            found.insert(0, candidate)
        except SstnetError as refusal:
            if required or (size == min(sizes) and not found):
                raise SstnetError(
                    f"The model with {counted(len(model.changepoints or ()), 'changepoint')} and "
                    f"basis size {size} cannot be compared. {refusal}"
                ) from None
    return found if required else found[-_SIZES_A_COUNT:]


def grid_notes(table: Arrays, best: int) -> list[str]:
    """Return cautions where the choice of candidates, not the data, may have decided the best."""
    notes, counts, sizes = [], table["changepoints"], table["basis_size"]
    if unsettled := int(np.isnan(table["dic"]).sum()):
        notes.append(
            f"DIC is withheld for {counted(unsettled, 'model')} whose chain was still drifting, "
            "which inflates it. Raise select.warmup, to 3000 or more for the published variant."
        )
    functions, simpler = sizes * (counts + 1), counts < counts[best]
    if simpler.any() and functions[simpler].max() < functions[best]:
        notes.append(
            "No model with fewer changepoints has as many basis functions in all, so the best may "
            "win by that freedom alone. Add larger select.basis_sizes to find out."
        )
    same = sizes[counts == counts[best]]
    if len(same) > 1 and sizes[best] == same.max():
        notes.append(
            "The best basis size is the largest tried. Smooth data reward every added function, "
            "so choose the size by the time scales that matter to you."
        )
    for count in np.unique(counts[counts > 0]):
        days = np.array([row.split() for row in table["days"][counts == count]], dtype=int)
        spans = ", ".join(f"{column.min()} to {column.max()}" for column in days.T)
        if len(days) > 1:
            notes.append(
                f"With {counted(count, 'changepoint')}, basis size moves the day over: {spans}."
            )
    return notes
