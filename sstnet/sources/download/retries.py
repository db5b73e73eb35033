"""Bounded retries, with waits that double."""

import errno
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from requests.exceptions import ProxyError

from sstnet.console import duration, notice
from sstnet.errors import SstnetError
from sstnet.settings.source import SourceSettings

Result = TypeVar("Result")
RERUN = "Finished pieces are kept, and the same command carries on from them."
_LONGEST_WAIT = 300.0  # seconds
_MOST_GROWTH = 150  # times the first wait; the default of 2 s then grows to _LONGEST_WAIT
# Numbers of retries where the study names none. At the default waits they last:
_IN_AN_OUTAGE = 13  # 34 minutes
_FOR_A_JOB = 43  # 3 hours
_OFFLINE = 3  # 14 seconds


class PassingError(SstnetError):
    """A transient fault, which is worth a retry.

    `brief` is shown before each retry, and `message` when the retries run out. `wait` is the pause
    in seconds that the server asked for. `offline` says that the connection failed on the user's
    side.
    """

    def __init__(self, brief: str, message: str, wait: float = 0, offline: bool = False) -> None:
        super().__init__(message)
        self.brief, self.wait, self.offline = brief, wait, offline

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.brief, str(self), self.wait, self.offline)


@dataclass
class Retries:
    """A retry policy: up to `count` retries, with waits that double from `seconds`.

    `automatic` means that the study set no count, so sstnet adapts it to the kind of fault.
    """

    count: int
    seconds: float
    automatic: bool = False
    answered: bool = False  # whether any action has succeeded

    @classmethod
    def of(cls, source: SourceSettings) -> Self:
        """The study's `retries` if it gives them, else enough to outlast an outage."""
        if "retries" in source.model_fields_set:
            return cls(source.retries, source.retry_seconds)
        return cls(_IN_AN_OUTAGE, source.retry_seconds, automatic=True)

    def for_a_job(self) -> Self:
        """The retries for a job that a server has accepted, which is worth a longer wait."""
        return replace(self, count=_FOR_A_JOB, answered=True) if self.automatic else self

    def briefly(self) -> Self:
        """The retries for a question about a file, which is not worth a long wait."""
        return replace(self, count=_OFFLINE) if self.automatic else self

    def wait(self, attempt: int, asked: float = 0) -> float:
        """Seconds before retry number `attempt`, from 1; at least what the server asked for."""
        growth = min(2 ** (attempt - 1), _MOST_GROWTH) if self.automatic else 2 ** (attempt - 1)
        return min(max(self.seconds * growth, asked), max(_LONGEST_WAIT, self.seconds))

    def pause(self, why: str, attempt: int, asked: float = 0) -> None:
        """Wait before a retry, and say for how long this may go on."""
        wait = self.wait(attempt, asked)
        left = wait + sum(map(self.wait, range(attempt + 1, self.count + 1)))
        end = f"; giving up in {duration(left)}. Ctrl-C is safe" if left > 90 else ""
        notice(f"{why}. Retry {attempt} of {self.count} in {wait:.0f} s{end}.")
        time.sleep(wait)

    def run(self, action: Callable[[], Result]) -> Result:
        """The action's result, trying again after a `PassingError`."""
        attempt = 0
        while True:
            attempt += 1
            try:
                result = action()
            except PassingError as error:
                # Failing on this side from the start means no network or a wrong address.
                unreachable = self.automatic and error.offline and not self.answered
                retries = replace(self, count=min(self.count, _OFFLINE)) if unreachable else self
                if attempt > retries.count:
                    raise
                why, asked = error.brief, error.wait
            else:
                self.answered = True
                return result
            retries.pause(why, attempt, asked)


def asked_wait(response: Any) -> float:
    """The seconds in a reply's Retry-After header, or 0."""
    value = response.headers.get("Retry-After", "")
    return float(value) if value.isdecimal() else 0


def is_passing(status: int) -> bool:
    """Whether an HTTP status reports a transient fault, so that a retry may succeed."""
    return status in (408, 429) or status >= 500


def is_offline(error: BaseException | None) -> bool:
    """Whether a connection failed on this side: at a name's look-up, the network or a proxy."""
    while error is not None:
        unreachable = isinstance(error, OSError) and error.errno == errno.ENETUNREACH
        if unreachable or isinstance(error, socket.gaierror | ProxyError):
            return True
        error = error.__cause__ or error.__context__
    return False
