"""Settings of the figures. Changing them never refits."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from sstnet.errors import SstnetError
from sstnet.settings.base import Section

COLUMN_MM = {"single": 89.0, "double": 183.0}
_NARROWEST_MM, _WIDEST_MM = 80, 600

Format = Literal["pdf", "png", "svg"]
# The maps that a network of many sites is read from.
OverviewName = Literal[
    "degree", "strength", "connectivity", "length", "betweenness", "communities", "teleconnections"
]
FigureName = Literal[
    "network",
    "change",
    "year",
    "matrix",
    "geometry",
    "curves",
    "changepoint",
    "traces",
    "event",
    "event-map",
    "links",
    "calendar",
    "stability",
    "response",
    "response-maps",
    "skill",
    "forecast",
    "hindcast-skill",
    OverviewName,
]
Projection = Literal[
    "auto", "equirectangular", "mercator", "robinson", "equal-earth", "azimuthal", "polar"
]


class FigureSettings(Section):
    """The `[figures]` table. `width` is a column's name or millimetres, `font_size` points."""

    section: ClassVar[str] = "figures"

    include: tuple[FigureName, ...] | None = None
    formats: tuple[Format, ...] = Field(default=("pdf", "png"), min_length=1)
    width: Literal["single", "double"] | float = "double"
    dpi: int = Field(default=300, ge=72, le=1200)
    font: str = Field(default="DejaVu Sans", min_length=1)
    font_size: float = Field(default=8, ge=5, le=24)
    palette: Literal["colour", "grey"] = "colour"
    projection: Projection = "auto"
    central_longitude: float | None = Field(default=None, ge=-180, le=360)
    extent: tuple[float, float, float, float] | None = None
    weight: Literal["probability", "strength", "none"] = "probability"
    background: Literal["none", "mean", "variability"] = "none"
    labels: bool | Literal["auto"] = "auto"
    teleconnection_km: PositiveFloat = 4000
    most_links: PositiveInt | None = None
    response_source: str | None = None
    response_month: int = Field(default=11, ge=1, le=12)
    map_leads: tuple[Annotated[float, Field(ge=-12, le=12)], ...] = Field(
        default=(-1, 2, 5, 8), min_length=1, max_length=12
    )
    links_of: str | None = None
    names: dict[str, str] = Field(default_factory=dict)
    notes: bool = True

    @property
    def inches(self) -> float:
        """The width of a figure."""
        return (COLUMN_MM[self.width] if isinstance(self.width, str) else self.width) / 25.4

    def unused(self) -> dict[str, str]:
        return {} if "png" in self.formats else {"dpi": "no png in figures.formats"}

    @field_validator("include", "formats", mode="before")
    @classmethod
    def _accept_one(cls, value: Any) -> Any:
        return [part.strip() for part in value.split(",")] if isinstance(value, str) else value

    @field_validator("palette", mode="before")
    @classmethod
    def _accept_either_spelling(cls, value: Any) -> Any:
        spellings = {"color": "colour", "gray": "grey"}
        return spellings.get(value, value) if isinstance(value, str) else value

    @field_validator("labels", mode="before")
    @classmethod
    def _check_labels(cls, labels: Any) -> Any:
        if labels not in (True, False, "auto"):
            raise ValueError('It should be true, false or "auto"')
        return labels

    @field_validator("width")
    @classmethod
    def _check_width(cls, width: str | float) -> str | float:
        if not isinstance(width, str) and not _NARROWEST_MM <= width <= _WIDEST_MM:
            raise SstnetError(
                f'figures.width cannot be {width:g}. Give "single", "double", or millimetres '
                f"from {_NARROWEST_MM} to {_WIDEST_MM}."
            )
        return width

    @field_validator("extent", mode="before")
    @classmethod
    def _check_extent(cls, extent: Any) -> Any:
        if extent is None:
            return None
        try:
            west, east, south, north = map(float, extent)
            valid = -90 <= south < north <= 90 and 0 < abs(east - west) <= 360
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise SstnetError(
                f"figures.extent cannot be {extent!r}. Give [west, east, south, north] in "
                "degrees, such as [150, -120, 20, 55]."
            )
        return extent

    @field_validator("font")
    @classmethod
    def _check_font(cls, font: str) -> str:
        if font != cls.model_fields["font"].default:
            from matplotlib.font_manager import get_font_names

            installed = sorted(get_font_names())
            if font.lower() not in map(str.lower, installed):
                raise SstnetError(
                    f"figures.font cannot be {font!r}: Matplotlib finds no such font. Install it, "
                    f"or choose one of {', '.join(installed[:30])}."
                )
        return font
