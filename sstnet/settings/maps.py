"""Settings of the maps of a field's response to an event."""

import re
from typing import ClassVar

from pydantic import Field, field_validator

from sstnet.settings.base import Section
from sstnet.settings.places import Box
from sstnet.settings.source import SourceSettings


class MapOptions(Section):
    """The keys of `[[map]]` that `Fit.event_map` takes too."""

    section: ClassVar[str] = "map"

    box: Box | None = None
    years: tuple[int, int] | None = None
    wind: tuple[str, str] | None = None
    mean_months: int = Field(default=1, ge=1, le=5)
    fdr: float = Field(default=0.1, gt=0, lt=1)


class MapSettings(MapOptions):
    """One `[[map]]` table. Without a `source`, it is about the study's own."""

    source: SourceSettings | None = None
    name: str | None = None

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[\w-]{1,60}", name):
            raise ValueError('It goes into the names of files: use letters, digits, "-" and "_"')
        return name
