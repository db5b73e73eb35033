"""Speak to the Climate Data Store through cdsapi, and turn its faults into plain messages."""

import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import requests

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.sources.download.era5.credentials import HOST, Credentials
from sstnet.sources.download.retries import (
    RERUN,
    PassingError,
    Retries,
    asked_wait,
    is_offline,
    is_passing,
)

Result = TypeVar("Result")
_OUTAGE = re.compile(r"timed? ?out|connection|service unavailable|bad gateway|try again")
_RESUMES = 5  # of one transfer, a few seconds apart


class RefusedError(SstnetError):
    """The dataset will not, or cannot, answer this request. Another dataset may."""


class TooCostlyError(RefusedError):
    """The request is over the cost limit."""


class JobFailedError(RefusedError):
    """The job ran and failed."""


class JobGoneError(RefusedError):
    """The server no longer has the job or its result."""


class JobInterruptedError(SstnetError):
    """The job failed through an outage behind the service, and not through its request."""


class QueueFullError(SstnetError):
    """The account has too many jobs waiting."""


class CdsClient:
    """A connection whose every call is retried a bounded number of times.

    cdsapi's own retries are off, except to resume a transfer: they would last 16 hours and
    ignore Retry-After.
    """

    def __init__(self, credentials: Credentials, retries: Retries) -> None:
        import cdsapi

        self._credentials, self._retries = credentials, retries
        self.url = credentials.url
        self._said: set[str] = set()
        self._session = requests.Session()
        # The constructor warns if the news feed is down. The first request will say more.
        with warnings.catch_warnings(action="ignore"):
            self._client = cdsapi.Client(
                url=credentials.url,
                key=credentials.token,
                verify=credentials.verify,
                quiet=True,
                progress=False,
                delete=False,
                retry_max=1,
                wait_until_complete=False,
                session=self._session,
                # Debug messages hold the token, so they are discarded.
                debug_callback=_ignore,
                info_callback=_ignore,
                warning_callback=self._relay,
                error_callback=self._relay,
            )

    def close(self) -> None:
        self._session.close()

    def submit(self, dataset: str, request: dict[str, Any]) -> Any:
        """Queue a request, and return its job."""
        return self._call(dataset, lambda: self._client.retrieve(dataset, request), has_job=False)

    def find(self, dataset: str, identifier: str) -> Any:
        """The job with this id."""
        return self._call(dataset, lambda: self._client.client.get_remote(identifier))

    def status(self, dataset: str, job: Any) -> str:
        """Return a job's state: "accepted", "running" or "successful". Raise for any other."""

        def ask() -> str:
            return "successful" if job.results_ready else str(job.last_status)

        return self._call(dataset, ask)

    def download(self, dataset: str, job: Any, target: Path) -> None:
        """Save a finished job's result, resuming where a transfer is cut."""
        from ecmwf.datastores.processing import DownloadError

        results = self._call(dataset, job.get_results)
        results.retry_options = {
            "maximum_tries": (_RESUMES if self._retries.automatic else self._retries.count) + 1,
            "retry_after": self._retries.seconds,
        }
        downloader = logging.getLogger("multiurl.http")
        downloader.addFilter(_no_error_pages)
        try:
            results.download(str(target))
            return
        except (requests.RequestException, DownloadError, AssertionError):
            # The client raises AssertionError when the server cannot resume a download.
            pass
        finally:
            downloader.removeFilter(_no_error_pages)
        received = target.stat().st_size if target.exists() else 0
        raise PassingError(
            "The download was cut short",
            f"The download of job {job.request_id} was cut short: {received} of "
            f"{results.content_length} bytes arrived. Check the connection and any proxy. {RERUN}",
        )

    def _call(self, dataset: str, action: Callable[[], Result], has_job: bool = True) -> Result:
        from ecmwf.datastores.processing import LinkError, ProcessingFailedError

        def attempt() -> Result:
            try:
                return action()
            except requests.HTTPError as error:
                problem = self._refusal(error, dataset, has_job)
            except ProcessingFailedError as error:
                reason = self._credentials.hide(str(error))
                kind = JobGoneError if "API state" in reason else JobFailedError
                problem = kind(f"The Climate Data Store ended the job ({reason}). {RERUN}")
            except (requests.JSONDecodeError, LinkError, AssertionError, KeyError):
                problem = PassingError(
                    "The Climate Data Store's answer made no sense",
                    f"{self.url} does not answer as the Climate Data Store does. "
                    f"Check that the url is https://{HOST}/api and that no proxy or sign-in page "
                    f"is in the way. {RERUN}",
                )
            except requests.RequestException as error:
                problem = self._unreachable(error)
            # Raised out here, so that the library's exception and its headers are not chained.
            raise problem

        return (self._retries.for_a_job() if has_job else self._retries).run(attempt)

    def _unreachable(self, error: requests.RequestException) -> SstnetError:
        if isinstance(error, requests.exceptions.SSLError):
            return SstnetError(
                f"The TLS connection to {self.url} failed. Behind a proxy that inspects traffic, "
                f"set REQUESTS_CA_BUNDLE to its certificate. {RERUN}"
            )
        return PassingError(
            "The Climate Data Store could not be reached",
            f"Could not reach the Climate Data Store at {self.url} ({type(error).__name__}). "
            f"Check the connection, any proxy, and that address. {RERUN}",
            offline=is_offline(error),
        )

    def _refusal(self, error: requests.HTTPError, dataset: str, has_job: bool) -> SstnetError:
        assert error.response is not None
        status = error.response.status_code
        # The first line only repeats the status and the address.
        said = " ".join(self._credentials.hide(str(error)).partition("\n")[2].split())[:600]
        text, said = said.lower(), said.rstrip(".") or f"HTTP {status}"
        # The service explains itself in JSON. While it restarts, its gateway answers without.
        from_gateway = status in (403, 404) and not error.response.text.lstrip().startswith("{")
        if from_gateway and not (has_job or self._retries.answered):
            return SstnetError(
                f"{self.url} answered HTTP {status}, and not as the Climate Data "
                f"Store does. Check that the url is https://{HOST}/api, or try again later."
            )
        if from_gateway or (is_passing(status) and "queued requests" not in text):
            return PassingError(
                f"The Climate Data Store is busy (HTTP {status})",
                f"The Climate Data Store kept answering HTTP {status}: it is overloaded or down. "
                f"Try again later. {RERUN}",
                asked_wait(error.response),
            )
        denied = status == 403 and not has_job and text.startswith("permission denied")
        if denied and not re.search(r"token|authenticat|api key|not accepted", text):
            return RefusedError(
                f"The Climate Data Store has disabled {dataset} ({said}). Your token is not at "
                f"fault. See https://{HOST}/datasets/{dataset}, and try again later or set "
                f"source.route to the other route. {RERUN}"
            )
        if status == 403 and ("licence" in text or "license" in text):
            return SstnetError(
                f"You have not accepted the licence of {dataset}. Sign in and accept it once at "
                f"https://{HOST}/datasets/{dataset}?tab=download#manage-licences, then run the "
                "same command again."
            )
        if "cost limit" in text or "too large" in text:
            return TooCostlyError(
                f"{dataset} refuses even a single day as too costly ({said}). Its limits may "
                f"have been lowered for a while: try again later. {RERUN}"
            )
        if "queued requests" in text or "has been rejected" in text:
            return QueueFullError(
                f"Your queue at the Climate Data Store is full ({said}). Wait for your other "
                f"requests, or delete them at https://{HOST}/requests. {RERUN}"
            )
        if "job has failed" in text and _OUTAGE.search(text):
            return JobInterruptedError(
                f"An outage at the Climate Data Store keeps ending the job ({said}). Try again "
                f"later. {RERUN}"
            )
        if "job has failed" in text:
            return JobFailedError(
                f"The job failed at the Climate Data Store ({said}). Check source.variable and "
                f"cube.years, or try again later. {RERUN}"
            )
        if has_job and status in (403, 404, 410):
            return JobGoneError(
                f"The Climate Data Store no longer has the job ({said}). Try again. {RERUN}"
            )
        if status in (401, 403):
            return SstnetError(
                f"The Climate Data Store did not accept the token in {self._credentials.origin} "
                f"({said}). Copy it again from https://{HOST}/profile."
            )
        if status == 404:
            return RefusedError(
                f"There is no dataset {dataset} at {self.url}. Check that the url "
                f"is https://{HOST}/api."
            )
        return RefusedError(
            f"{dataset} refused the request ({said}). Check source.variable against the names at "
            f"https://{HOST}/datasets/{dataset}, and cube.years."
        )

    def _relay(self, message: object, *_: object) -> None:
        """Show each of the server's own warnings once."""
        text = self._credentials.hide(str(message))
        if text not in self._said:
            self._said.add(text)
            notice(f"The Climate Data Store says: {text}")


def _ignore(*_: object, **__: object) -> None:
    pass


def _no_error_pages(record: logging.LogRecord) -> bool:
    """Keep the downloader from printing the whole of a server's error page."""
    return record.levelno < logging.ERROR
