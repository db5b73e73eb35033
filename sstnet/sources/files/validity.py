"""Which stored values count as missing: markers, and values outside a declared valid range."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.settings.files import FileSettings
from sstnet.sources.variables import declared

FILL_SIZE = 1e19  # larger numbers are fill values, whether or not the file declares them
_MOST_MARKERS = 5  # more distinct values than this, outside a range, are measurements
_FEWEST_VARIED = 3  # distinct values just outside a range, which show that it is out of date


@dataclass(eq=False)
class Validity:
    """One variable's rules for missing values, and a tally of what they met in the values read.

    `low` and `high` are the valid range, after unpacking. Unless it is `enforced`, values outside
    it are only counted. `unwritten` is what a packed variable holds where it was never written.
    """

    markers: tuple[float, ...]
    low: float
    high: float
    enforced: bool
    slack: float
    unwritten: float = np.nan
    judged: bool = False  # whether `judge` has seen the values
    never_written: int = 0
    matched: set[float] = field(default_factory=set)
    inside: int = 0
    outside: int = 0
    examples: set[float] = field(default_factory=set)

    def _excludes(self, values: np.ndarray) -> np.ndarray:
        return (values < self.low - self.slack) | (values > self.high + self.slack)

    def is_in_doubt(self, block: np.ndarray) -> bool:
        """Whether a range that was never judged would take values out of a block."""
        return self.enforced and not self.judged and bool(self._excludes(block).any())

    def judge(self, sample: np.ndarray) -> None:
        """Give up a range that cuts through the values, as a temperature's does its anomalies.

        That shows in varied values just outside it, which run on from the majority inside.
        """
        sample, self.judged = sample[np.isfinite(sample)], True
        outside = self._excludes(sample)
        if (inside := sample[~outside]).size > outside.sum():
            beyond = np.maximum(inside.min() - sample[outside], sample[outside] - inside.max())
            self.enforced = len(np.unique(beyond[beyond < np.ptp(inside) / 4])) < _FEWEST_VARIED

    def absent(self, block: np.ndarray) -> np.ndarray:
        """Return the mask of the missing values in a block, and add the block to the tally."""
        absent = np.abs(block) > FILL_SIZE
        if np.isfinite(self.unwritten):
            unwritten = np.abs(block - self.unwritten) <= self.slack
            self.never_written += int(unwritten.sum())
            absent |= unwritten
        for marker in self.markers:
            marked = np.isclose(block, marker, rtol=1e-6, atol=0, equal_nan=True)
            if marked.any():
                self.matched.add(marker)
            absent |= marked
        if np.isinf(self.low) and np.isinf(self.high):
            return absent
        outside = ~absent & self._excludes(block)
        self.outside += int(outside.sum())
        self.inside += int((~absent & ~outside & ~np.isnan(block)).sum())
        if len(self.examples) <= _MOST_MARKERS:
            self.examples.update(np.unique(block[outside])[: _MOST_MARKERS + 1].tolist())
        return absent | outside if self.enforced else absent


def read_validity(array: xr.DataArray, settings: FileSettings) -> Validity:
    """Read a variable's `valid_range`, or its `valid_min` and `valid_max`.

    The range is not enforced where it may be out of date: if the study overrides the units, or if
    the values were computed in memory, which keeps attributes but loses the encoding.
    """
    attrs, encoding = array.attrs, array.encoding
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    try:
        ends = given.strip("[]() ").replace(",", " ").split() if isinstance(given, str) else given
        low, high = (
            default if end is None else _unpacked(end, encoding)
            for end, default in zip(ends, (-np.inf, np.inf), strict=True)
        )
    except (ValueError, TypeError):
        low, high = np.nan, np.nan
    size = max((abs(end) for end in (low, high) if abs(end) < FILL_SIZE), default=0)
    slack = abs(float(encoding.get("scale_factor", 0))) if _is_packed(encoding) else 0
    enforced = settings.units is None and "dtype" in encoding
    slack = slack / 2 or 1e-7 * size
    # Packed values were not computed since their range was set, and may have flags just beyond it.
    packed = _is_packed(encoding)
    return Validity(settings.missing, low, high, enforced, slack, _unwritten(array), judged=packed)


def _unwritten(array: xr.DataArray) -> float:
    """Unpack NetCDF's default fill value, if it applies: to wide integers with no `_FillValue`."""
    stated = array.encoding | array.attrs
    dtype = np.dtype(array.encoding.get("dtype", float))
    if dtype.kind not in "iu" or dtype.itemsize == 1 or {"_FillValue", "_Unsigned"} & stated.keys():
        return np.nan
    from netCDF4 import default_fillvals

    is_zarr = "chunks" in array.encoding
    return np.nan if is_zarr else _unpacked(default_fillvals[dtype.str[1:]], array.encoding)


def _is_packed(encoding: dict) -> bool:
    return np.dtype(encoding.get("dtype", float)).kind in "iu"


def _unpacked(end: float | str, encoding: dict) -> float:
    """Unpack one end of a range. CF gives it as packed, but a float beside integers is not."""
    number = np.asarray(end)
    if number.dtype.kind not in "iu" and _is_packed(encoding):
        return float(number)
    if str(encoding.get("_Unsigned")).lower() == "true" and number.dtype.kind == "i":
        number = number.astype(f"u{np.dtype(encoding['dtype']).itemsize}")
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    return float(number) * float(scale) + float(offset)


def declaration_notes(dataset: xr.Dataset, name: str, validity: Validity) -> list[str]:
    """Name what a variable declares about its values that is not applied."""
    notes = []
    if not validity.low < validity.high:
        notes.append(f"The valid range of {name} is not two rising numbers, and was not applied.")
        validity.low, validity.high = -np.inf, np.inf
    flags = [
        key
        for key in (name, *declared(dataset[name], "ancillary_variables"))
        if key in dataset and {"flag_values", "flag_masks"} & dataset[key].attrs.keys()
    ]
    if flags:
        notes.append(
            f"The flags in {' and '.join(flags)} were not applied to {name}. To leave out flagged "
            "values, set them to missing in the file."
        )
    return notes


def tally_notes(name: str, rules: list[Validity]) -> list[str]:
    """Return notes on the values that were read so far under these rules.

    Raises if a valid range excludes most values, and they are too varied to be markers.
    """
    notes = []
    unmatched = set(rules[0].markers).difference(*(rule.matched for rule in rules))
    if unmatched:
        notes.append(
            f"source.missing lists {', '.join(f'{x:.7g}' for x in sorted(unmatched))}, which "
            f"matches no value of {name} that was read. It takes numbers in the files' own units, "
            "after any scale_factor and add_offset."
        )
    if count := sum(rule.never_written for rule in rules):
        notes.append(f"{count:,} values of {name} were never written, and were read as missing.")
    if not (broken := [rule for rule in rules if rule.outside]):
        return notes
    first, examples = broken[0], set().union(*(rule.examples for rule in broken))
    outside, inside = sum(x.outside for x in rules), sum(x.inside for x in rules)
    found = (
        f"{100 * outside / (outside + inside):.3g}% of the values of {name} that were read, such "
        f"as {min(first.examples):.6g}, are outside its declared valid range, {first.low:.6g} to "
        f"{first.high:.6g}."
    )
    if not first.enforced:
        return [
            *notes,
            f"{found} They were kept, because the range may not hold for values that were computed "
            "or given other units. List any that are markers in source.missing.",
        ]
    advice = "If the range is out of date, state the values' units in source.units to keep them."
    if outside > inside and len(examples) > _MOST_MARKERS:
        raise SstnetError(f"{found} {advice}")
    return [*notes, f"{found} They were read as missing. {advice}"]
