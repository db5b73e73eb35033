"""Settings of the model, the sampler and what is read from the posterior."""

import unicodedata
from collections.abc import Sequence
from numbers import Integral
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from sstnet.dates import day_of_year
from sstnet.errors import SstnetError, naming
from sstnet.settings.base import Section

MOST_SEASONS = 4
LagDays = Annotated[int, Field(ge=1, le=365)]
Window = tuple[int | str, int | str]


def _is_pair(value: Any) -> bool:
    return (
        isinstance(value, list | tuple)
        and len(value) == 2
        and not any(isinstance(end, bool | list | tuple) for end in value)
    )


def _check_dates(key: str, days: Sequence[Any]) -> None:
    for date in (day for day in days if isinstance(day, str)):
        with naming(f"model.{key}"):
            day_of_year(date, "01-01")


class ModelSettings(Section):
    """The `[model]` table. A key left as None takes a default that suits the variant and cube.

    `alpha`, `beta`, `spike_sd` (v₀), `slab_ratio` (h) and `within_inclusion` (π₀) belong to the
    published prior, and `include_level` and `edge_prior` to the local one. `diagonal_rate` is
    the paper's λ. The seasonal variant reads only `seasons`, `step_days` and `min_strength`.
    The lagged one reads the last two, `max_lag_days`, `min_link_strength`, `require` and `forbid`.
    """

    section: ClassVar[str] = "model"

    variant: Literal["local", "published", "seasonal", "lagged"] = "local"
    seasons: Literal["auto"] | int | tuple[int | str, ...] = "auto"
    step_days: PositiveInt = 5
    min_strength: float = Field(default=0.15, ge=0.01, lt=1)
    basis: Literal["bspline", "fourier", "polynomial", "pca"] | None = None
    basis_size: PositiveInt | None = None
    knots: Literal["even", "authors"] = "even"
    changepoints: tuple[Window, ...] | None = None
    alpha: PositiveFloat = 10
    beta: PositiveFloat = 40
    spike_sd: float = Field(default=0.02, ge=1e-6, le=1e3)
    slab_ratio: float = Field(default=50, gt=1, le=1e6)
    within_inclusion: float | Literal["sampled"] = 1.0
    within_alpha: PositiveFloat = 1
    within_beta: PositiveFloat = 1
    include_level: bool = False
    edge_prior: float | None = Field(default=None, gt=0, lt=1)
    diagonal_rate: PositiveFloat = 1
    noise_shape: PositiveFloat = 1
    noise_rate: PositiveFloat = 1e-6
    max_lag_days: LagDays = 90
    min_link_strength: float = Field(default=0, ge=0)
    require: tuple[tuple[str, str], ...] = ()
    forbid: tuple[tuple[str, str], ...] = ()

    @field_validator("require", "forbid", mode="before")
    @classmethod
    def _check_links(cls, links: Any) -> Any:
        if not isinstance(links, list | tuple) or not all(
            _is_pair(x) and x[0] != x[1] for x in links
        ):
            raise ValueError('List links as [source, target], such as [["nino34", "iob"]]')
        return [[unicodedata.normalize("NFC", str(name)) for name in link] for link in links]

    @field_validator("changepoints", mode="before")
    @classmethod
    def _check_windows(cls, windows: Any) -> Any:
        if windows is None:
            return None
        if not isinstance(windows, list | tuple) or not all(map(_is_pair, windows)):
            raise SstnetError(
                f"model.changepoints cannot be {windows!r}. Give a [first, last] window for each "
                'changepoint, such as [[160, 200]] or [["08-07", "09-16"]], or [] for none.'
            )
        _check_dates("changepoints", [end for window in windows for end in window])
        return windows

    @field_validator("seasons", mode="before")
    @classmethod
    def _check_seasons(cls, seasons: Any) -> Any:
        seasons = seasons.tolist() if hasattr(seasons, "tolist") else seasons
        if isinstance(seasons, list | tuple) and 2 <= len(seasons) <= MOST_SEASONS:
            _check_dates("seasons", seasons)
            if all(isinstance(day, str | Integral) and day is not True for day in seasons):
                return seasons
        elif seasons in ("auto", *range(1, MOST_SEASONS + 1)):
            return seasons
        raise SstnetError(
            f'model.seasons cannot be {seasons!r}. Give "auto", a number from 1 to {MOST_SEASONS}, '
            f'or the first days of 2 to {MOST_SEASONS} seasons, such as ["06-01", "10-01"].'
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if both := set(self.require) & set(self.forbid):
            raise SstnetError(
                f"The link {list(min(both))} is in model.require and in model.forbid. Remove one."
            )
        if self.within_inclusion != "sampled" and not 0 <= self.within_inclusion <= 1:
            raise SstnetError(
                f"model.within_inclusion cannot be {self.within_inclusion}. Give a probability "
                'from 0 to 1, or "sampled".'
            )
        return self


class SamplerSettings(Section):
    """The `[sampler]` table. `warmup` and `draws` default to the paper's; see `for_variant`.

    With `early_stop`, a fit of many sites ends before `draws` once its verdict is good.
    """

    section: ClassVar[str] = "sampler"

    engine: Literal["numba", "numpy"] = "numba"
    chains: PositiveInt = 4
    warmup: int = Field(default=3000, ge=0)
    draws: PositiveInt = 2000
    seed: int = Field(default=1, ge=0, lt=2**63)
    changepoint_update: Literal["collapsed", "published"] = "collapsed"
    early_stop: bool = False

    @model_validator(mode="before")
    @classmethod
    def _keep_given_draws(cls, values: Any) -> Any:
        return {"early_stop": False} | values if "draws" in values else values

    def unused(self) -> dict[str, str]:
        return {"early_stop": "one chain"} if self.early_stop and self.chains == 1 else {}

    def for_variant(self, variant: str) -> "SamplerSettings":
        """Return a copy with the variant's defaults for the keys that were left out.

        Parameters
        ----------
        variant
            A value of `model.variant`.
        """
        return with_variant_defaults(self, variant)


class GraphSettings(Section):
    """The `[graph]` table: how scores become edges. Changing it never refits."""

    section: ClassVar[str] = "graph"

    rule: Literal["threshold", "fdr"] = "threshold"
    threshold: float = Field(default=0.5, ge=0, lt=1)
    fdr: float = Field(default=0.05, gt=0, lt=1)

    def unused(self) -> dict[str, str]:
        return {"threshold" if self.rule == "fdr" else "fdr": f'graph.rule is "{self.rule}"'}


class BootstrapSettings(Section):
    """The `[bootstrap]` table: refits on resampled years, one short chain each."""

    section: ClassVar[str] = "bootstrap"

    replicates: int = Field(default=0, ge=0)
    warmup: int = Field(default=300, ge=0)
    draws: PositiveInt = 500

    def unused(self) -> dict[str, str]:
        return {} if self.replicates else dict.fromkeys(("warmup", "draws"), "no replicates")


class SelectSettings(Section):
    """The `[select]` table: the models that `sstnet select` compares."""

    section: ClassVar[str] = "select"

    basis_sizes: tuple[PositiveInt, ...] | None = Field(default=None, min_length=1)
    changepoints: tuple[int, ...] = Field(default=(0, 1, 2), min_length=1)
    seasons: tuple[Annotated[int, Field(ge=1, le=MOST_SEASONS)], ...] = Field(
        default=(1, 2, 3, 4), min_length=1
    )
    max_lag_days: tuple[LagDays, ...] = Field(default=(30, 60, 90, 180), min_length=1)
    folds: int = Field(default=5, ge=2)
    warmup: int = Field(default=150, ge=0)
    draws: int = Field(default=150, ge=10)

    @field_validator("changepoints", "seasons")
    @classmethod
    def _check_counts(cls, counts: tuple[int, ...]) -> tuple[int, ...]:
        if min(counts) < 0:
            raise ValueError("It lists numbers of changepoints, such as [0, 1, 2]")
        return tuple(sorted(set(counts)))


def with_variant_defaults(section: Section, variant: str) -> Any:
    """A section with the variant's own values for the keys that it leaves out or sets to None.

    Variants read settings, so they are found by name here, as plug-ins are, and not imported.
    """
    defaults = resolve_name("sstnet.model.variants:VARIANTS")[variant].defaults[section.section]
    given = {key for key in section.model_fields_set if getattr(section, key) is not None}
    return section.changed(**{key: value for key, value in defaults.items() if key not in given})
