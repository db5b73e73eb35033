"""Settings of an evaluation of many records beside the study's own."""

from typing import ClassVar

from pydantic import Field

from sstnet.settings.base import Section
from sstnet.settings.source import SourceSettings


class EvaluateOptions(Section):
    """The keys of `[evaluate]` that `evaluate` takes too."""

    section: ClassVar[str] = "evaluate"

    group: str | None = Field(default=None, min_length=1)
    fdr: float = Field(default=0.05, gt=0, lt=1)
    permutations: int = Field(default=999, ge=99, le=99_999)


class EvaluateSettings(EvaluateOptions):
    """The `[evaluate]` table. `join` has the records' source for each of the study's `[[join]]`."""

    source: SourceSettings | None = None
    join: tuple[SourceSettings, ...] = ()
    years: tuple[int, int] | None = None
