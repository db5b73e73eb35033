"""The exception for a mistake that a user can mend, and the category of sstnet's warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
    with each_warning_once() as warned:
        for message in messages:
            if message not in warned:
                warned.add(message)
                warnings.warn(message, SstnetWarning, stacklevel=level)


@contextmanager
def each_warning_once() -> Iterator[set[str]]:
    """Within this block or decorated function, `warn` skips a message that it has issued."""
    outer = _already_warned.get()
    token = _already_warned.set(warned := set() if outer is None else outer)
    try:
        yield warned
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
