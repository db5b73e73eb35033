"""The exception for a mistake that a user can mend, and the category of sstnet's warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

KEYS_AS_KEYWORDS = (
    "In Python, a study's key is a keyword without its table: cube.detrend = true is detrend=True, "
    'and { a = 1 } is {"a": 1}.\n'
    "If you called open_files or build_cube, give that function its keys. Those of [bootstrap], "
    "[compare] and [select] go to the function of that name, and those of joined data in "
    "join=(data, {key: value}).\n"
    "Where two tables share a key, compare and select take it as their own. Give the other to "
    "build_cube, or in its settings, as in model=ModelSettings(...)."
)
_already_warned: ContextVar[set[str] | None] = ContextVar("already_warned", default=None)


class SstnetError(ValueError):
    """Bad input or a bad environment. The message gives the cause, the value and the fix.

    The command line prints the message without a traceback and exits with status 2. Where the fix
    is to install one of sstnet's extras, `extra` is its name.
    """

    extra: str | None = None


class SstnetWarning(UserWarning):
    """Something about the data, the settings or a result that a user should know."""


def missing_extra(need: str, extra: str, otherwise: str = "") -> SstnetError:
    """Return the error for an optional dependency that is not installed."""
    advice = f'Install sstnet\'s {extra} extra: in its checkout, pip install ".[{extra}]".'
    error = SstnetError(f"{need}. {advice} {otherwise}".strip())
    error.extra = extra
    return error


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put the file, line or key that is at fault before the message of any `SstnetError`."""
    try:
        yield
    except SstnetError as error:
        error.args = (f"{subject}: {error}",)
        raise


def warn(*messages: str) -> None:
    """Issue each message as a `SstnetWarning`, attributed to the line that called sstnet."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("sstnet.", "contextlib")):
        level, frame = level + 1, frame.f_back
    with reporting() as warned:
        for message in messages:
            if message not in warned:
                warned.add(message)
                warnings.warn(message, SstnetWarning, stacklevel=level)


@contextmanager
def reporting(*, keywords: bool = False) -> Iterator[set[str]]:
    """Within this block or decorated function, issue each warning once. Yields those issued so far.

    Messages name a study's keys. If the outermost block takes them as `keywords`, an error gets a
    note on how to write them.
    """
    outer = _already_warned.get()
    warned = set[str]() if outer is None else outer
    token = _already_warned.set(warned)
    try:
        yield warned
    except SstnetError as error:
        if keywords and outer is None:
            error.add_note(KEYS_AS_KEYWORDS)
        raise
    finally:
        _already_warned.reset(token)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Hide sstnet's warnings, for a caller that reports them in its own way."""
    token = _already_warned.set(set())
    try:
        with warnings.catch_warnings(action="ignore", category=SstnetWarning):
            yield
    finally:
        _already_warned.reset(token)
