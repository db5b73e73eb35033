"""Download a web address to a file."""

from collections.abc import Callable
from pathlib import Path

import requests

from sstnet.errors import SstnetError
from sstnet.sources.download.retries import PassingError, asked_wait, is_offline, is_passing

_TIMEOUT = (30, 600)  # seconds to connect, and for a server to read years of daily files


def save(
    address: str,
    target: Path,
    fix: str,
    explain: Callable[[requests.Response], SstnetError | None] = lambda response: None,
) -> None:
    """Make one attempt, and raise `PassingError` if another may succeed.

    `fix` ends each message. `explain` may give a better error for a reply that is a refusal.
    """
    place, began = address.partition("?")[0], False
    try:
        with requests.get(address, stream=True, timeout=_TIMEOUT) as response:
            if not response.ok:
                raise explain(response) or _refusal(response, place, fix)
            began = True
            with target.open("wb") as file:
                file.writelines(response.iter_content(2**20))
    except requests.RequestException as error:
        if isinstance(error, requests.exceptions.SSLError) and "CERTIFICATE" in str(error):
            raise SstnetError(
                f"The certificate of {place} was not accepted. Behind a proxy that inspects "
                f"traffic, set REQUESTS_CA_BUNDLE to its certificate. {fix}"
            ) from None
        fault = (
            f"The download from {place} was cut short"
            if began
            else f"Could not reach {place} ({type(error).__name__})"
        )
        message = f"{fault}. Check the connection and any proxy. {fix}"
        raise PassingError(fault, message, offline=is_offline(error)) from None


def _refusal(response: requests.Response, place: str, fix: str) -> SstnetError:
    status = response.status_code
    if is_passing(status):
        return PassingError(
            f"{place} is busy (HTTP {status})",
            f"{place} kept answering HTTP {status}: it is overloaded or down. {fix}",
            asked_wait(response),
        )
    fault = "was not found" if status == 404 else "refused the request"
    return SstnetError(f"{place} {fault} (HTTP {status}). {fix}")
