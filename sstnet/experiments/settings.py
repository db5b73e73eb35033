"""How much `sstnet reproduce` runs. Its keys are set with --set reproduce.KEY=VALUE."""

from typing import Annotated, Any, ClassVar, Literal, get_args

from pydantic import Field, PositiveInt, field_validator

from sstnet.settings.base import Section

Method = Literal[
    "published",
    "local",
    "ps-fgm",
    "bl-fgm-indp",
    "bl-fgm-full",
    "b-ggm",
    "correlation",
    "correlation-top",
]
VARIANTS = ("published", "local")


class ReproduceSettings(Section):
    """The methods to run, and the numbers of data sets, in the parts that use simulated data."""

    section: ClassVar[str] = "reproduce"

    methods: tuple[Method, ...] = Field(default=get_args(Method), min_length=1)
    data_sets: PositiveInt = 50
    lasso_data_sets: PositiveInt = 25
    ggm_days: int = Field(default=32, ge=2, le=256)
    truths: PositiveInt = 10
    sensitivity_data_sets: PositiveInt = 10
    side_data_sets: PositiveInt = 2
    locations: tuple[Annotated[int, Field(ge=4)], ...] = Field(
        default=(15, 20, 30, 40, 50), min_length=1
    )
    scaling_data_sets: PositiveInt = 1
    oceans: PositiveInt = 10
    worlds: PositiveInt = 20
    seed: int = Field(default=1000, ge=0, lt=2**32)

    @property
    def variants(self) -> list[str]:
        """The methods that are sstnet's own models."""
        return [method for method in self.methods if method in VARIANTS]

    @property
    def columns(self) -> list[str]:
        """The methods of Table 1. B-GGM also runs on the two days of the authors' script."""
        twins = {"b-ggm": ["b-ggm", "b-ggm-script"]}
        return [name for method in self.methods for name in twins.get(method, [method])]

    @field_validator("methods", "locations", mode="before")
    @classmethod
    def _accept_one(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [part.strip() for part in value.strip("[]").split(",")]
        return [value] if isinstance(value, int) else value

    @field_validator("methods", "locations")
    @classmethod
    def _drop_repeats(cls, values: tuple) -> tuple:
        return tuple(dict.fromkeys(values))


# The settings that --quick changes. The user's own --set overrides them.
QUICK: dict[str, dict[str, Any]] = {
    "reproduce": {
        "data_sets": 2,
        "lasso_data_sets": 1,
        "ggm_days": 4,
        "truths": 1,
        "sensitivity_data_sets": 1,
        "side_data_sets": 1,
        "locations": [15, 20],
        "oceans": 1,
        "worlds": 1,
    },
    "sampler": {"chains": 1, "warmup": 20, "draws": 20},
    "figures": {"formats": ["png"], "dpi": 100},
}
