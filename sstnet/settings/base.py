"""What all settings share: strict validation, and errors that name the key and the fix."""

import difflib
from collections.abc import Sequence
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from sstnet.errors import SstnetError


class Section(BaseModel):
    """One table of a study file. Building it with a bad key or value raises `SstnetError`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    section: ClassVar[str] = ""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise SstnetError(self._explain(error)) from None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        for key, value in values.items():
            if key not in cls.model_fields:
                raise SstnetError(unknown_key(cls._name(key), key, list(cls.model_fields)))
            # Left to itself, pydantic reads true as the number 1.
            if isinstance(value, bool) and "bool" not in str(cls.model_fields[key].annotation):
                raise SstnetError(
                    f"{cls._name(key)} cannot be {str(value).lower()}: it is not a switch. "
                    "Give it a value, or leave it out for the default."
                )
        return values

    @classmethod
    def _name(cls, key: str) -> str:
        return f"{cls.section}.{key}" if cls.section else key

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        problems = error.errors()
        for problem in problems:
            cause = problem.get("ctx", {}).get("error")
            if isinstance(cause, SstnetError):
                return str(cause)
        first = problems[0]
        name = cls._name(str(first["loc"][0])) if first["loc"] else f"[{cls.section}]"
        if first["type"] == "missing" and len(first["loc"]) == 1:
            return f"{name} is missing. Add it to the study."
        rule = first["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        return f"{name} cannot be {first['input']!r}. {rule}."

    def unused(self) -> dict[str, str]:
        """Return the keys that have no effect, given the table's other values, with the reasons."""
        return {}

    def changed(self, **values: Any) -> Any:
        """A validated copy with some keys replaced."""
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**(kept | values))


def unknown_key(name: str, key: str, known: list[str]) -> str:
    """The message for a key that does not exist, with the nearest one that does."""
    close = difflib.get_close_matches(key.lower(), known, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"The keys here are: {', '.join(known)}."
    return f"Unknown setting {name}. {hint}"


def with_keys(
    sections: Sequence[Section], keys: dict[str, Any], others: Sequence[str] = ()
) -> list[Any]:
    """Give each keyword argument to the first of the settings that has that key.

    If `others` lists further keys, a dict of those that were given follows the settings.
    """
    known = [*(key for section in sections for key in type(section).model_fields), *others]
    for key in keys:
        if key not in known:
            raise SstnetError(unknown_key(key, key, known))
    left = dict(keys)
    changed = [
        section.changed(**{key: left.pop(key) for key in type(section).model_fields if key in left})
        for section in sections
    ]
    return [*changed, left] if others else changed
