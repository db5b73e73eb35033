"""The one exception that stands for a mistake a user can mend."""

from collections.abc import Iterator
from contextlib import contextmanager


class SstnetError(ValueError):
    """Bad input or a bad environment. The message gives the cause, the value and the fix.

    The command line prints the message without a traceback and exits with status 2.
    """


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Put the file, line or key that is at fault before the message of any `SstnetError`."""
    try:
        yield
    except SstnetError as error:
        raise SstnetError(f"{subject}: {error}") from error.__cause__
