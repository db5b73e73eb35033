"""Settings of a comparison between two groups of years."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar

from pydantic import Field, field_validator

from sstnet.errors import SstnetError
from sstnet.settings.base import Section

FEWEST_YEARS = 5
_RANGE = re.compile(r"\s*(\d{1,4})\s*[-–]\s*(\d{1,4})\s*")
_EXAMPLE = '{ early = "1979-1998", late = "1999-2017" }'


class CompareSettings(Section):
    """The `[compare]` table. `years` gives two named groups, each of years or ranges of them."""

    section: ClassVar[str] = "compare"

    years: dict[str, tuple[int, ...]] | None = None
    fdr: float = Field(default=0.05, gt=0, lt=1)
    permutations: int = Field(default=999, ge=99, le=99_999)

    @field_validator("years", mode="before")
    @classmethod
    def _read_groups(cls, given: Any) -> Any:
        if given is None:
            return None
        if isinstance(given, list | tuple) and all(isinstance(each, str) for each in given):
            given = {each: each for each in given}
        names = {str(name).strip() for name in given} if isinstance(given, Mapping) else {""}
        if len(names) != 2 or len(given) != 2 or "" in names:
            raise SstnetError(
                f"compare.years cannot be {given!r}. Name two groups, such as {_EXAMPLE}."
            )
        groups = {str(name): _group(name, years) for name, years in given.items()}
        if shared := set.intersection(*map(set, groups.values())):
            raise SstnetError(
                f"compare.years has {spans(shared)} in both groups. Put each year in one only."
            )
        return groups

    def unused(self) -> dict[str, str]:
        return {} if self.years else dict.fromkeys(("fdr", "permutations"), "no compare.years")

    def positions(self, years: Sequence[Any]) -> list[list[int]]:
        """Return the indices of each group's years within `years`, the years that have data.

        Parameters
        ----------
        years
            The cube's year labels, in order.
        """
        if self.years is None:
            raise SstnetError(
                f"There is nothing to compare. Set compare.years to two groups, such as {_EXAMPLE}."
            )
        if not all(isinstance(year, Integral) for year in years):
            raise SstnetError(
                f"The cube's years have labels such as {years[0]!r}. To compare groups of them, "
                "label them with whole numbers."
            )
        for name, group in self.years.items():
            if absent := set(group) - set(years):
                raise SstnetError(
                    f"compare.years has {spans(absent)} in {name!r}, and the data cover "
                    f"{spans(years)}, by the year in which a curve starts. Leave out the others, "
                    "or widen cube.years."
                )
        return [
            [index for wanted in group for index, year in enumerate(years) if year == wanted]
            for group in self.years.values()
        ]


def listed_years(given: Any, key: str, where: str = "") -> list[int]:
    """Read years and ranges of them. An error names the `key`, and `where` in it they stand."""
    given = given.values.tolist() if hasattr(given, "dims") else given
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return [year for part in (given if several else [given]) for year in _years(part, key, where)]


def _group(name: Any, given: Any) -> tuple[int, ...]:
    years = listed_years(given, "compare.years", f" in {name!r}")
    if twice := [year for year, count in Counter(years).items() if count > 1]:
        raise SstnetError(f"compare.years has {spans(twice)} twice in {name!r}. Give a year once.")
    if len(years) < FEWEST_YEARS:
        fix = f'For a range, write "{years[0]}-{years[1]}"' if len(years) == 2 else "Add years"
        raise SstnetError(
            f"compare.years has only {len(years)} in {name!r}, and a group needs at least "
            f"{FEWEST_YEARS} years. {fix}."
        )
    return tuple(sorted(years))


def _years(part: Any, key: str, where: str) -> range:
    if isinstance(part, Integral) and not isinstance(part, bool):
        return range(int(part), int(part) + 1)
    if (ends := _RANGE.fullmatch(str(part))) and int(ends[1]) <= int(ends[2]):
        return range(int(ends[1]), int(ends[2]) + 1)
    raise SstnetError(
        f"{key} cannot have {part!r}{where}. Give years such as 1997, or ranges such "
        'as "1979-1998". A winter such as 1997-98 belongs to the year in which its curve starts.'
    )


def spans(years: Iterable[int]) -> str:
    """Format years as ranges, such as "1979-1981, 1990"."""
    known = set(years)
    firsts = sorted(year for year in known if year - 1 not in known)
    lasts = sorted(year for year in known if year + 1 not in known)
    return ", ".join(f"{a}-{b}" if a < b else f"{a}" for a, b in zip(firsts, lasts, strict=True))
