"""Find the Climate Data Store's address and the user's token, where cdsapi looks for them."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from sstnet.errors import SstnetError
from sstnet.settings.files import text_encoding
from sstnet.settings.source import is_web_address

HOST = "cds.climate.copernicus.eu"
_PROFILE = f"https://{HOST}/profile"
_URL = f"https://{HOST}/api"


class NoTokenError(SstnetError):
    """The user has set up no token at all."""


@dataclass(frozen=True)
class Credentials:
    """An address and a token. `origin` says where the token was found."""

    url: str
    token: str = field(repr=False)
    origin: str
    verify: bool = True

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    def hide(self, text: str) -> str:
        """The text without the token, for anything that a server or a library wrote."""
        return text.replace(self.token, "<token>")


def find_credentials() -> Credentials:
    """Read CDSAPI_URL and CDSAPI_KEY, else the file CDSAPI_RC, else ~/.cdsapirc.

    No message quotes a value from there, since a misplaced token could be any of them.
    """
    path = Path(os.environ.get("CDSAPI_RC") or "~/.cdsapirc").expanduser()
    values = {key: _bare(os.environ.get(f"CDSAPI_{key.upper()}", "")) for key in ("url", "key")}
    origins = {key: f"CDSAPI_{key.upper()}" if values[key] else str(path) for key in values}
    if not all(values.values()):
        values = _read(path) | {key: value for key, value in values.items() if value}
    url, token = values.get("url", "").rstrip("/"), values.get("key", "")
    lines = f"\n    url: {_URL}\n    key: <your personal access token>\n"
    if not token:
        raise NoTokenError(
            f"ERA5 needs a Climate Data Store token, and there is none in {path} or CDSAPI_KEY. "
            f"Register, copy the token from {_PROFILE}, and put these lines in that file:{lines}"
            'For data without an account, set source.kind = "oisst".'
        )
    if not url:
        raise SstnetError(
            f"The Climate Data Store's address is missing. Add the line `url: {_URL}` to {path}, "
            "or set CDSAPI_URL to that address."
        )
    if not is_web_address(url) or "@" in url or "?" in url:
        raise SstnetError(
            f"The url in {origins['url']} is not a plain address. It should be {_URL}"
        )
    old_key = re.match(r"\w+:", token) and not token.lower().startswith("key:")
    if old_key or url.endswith("/v2") or "//cds-beta." in url:
        fault = "key has the form UID:KEY" if old_key else "url is that of the old service"
        raise SstnetError(
            f"The credentials in {origins['key' if old_key else 'url']} are old-style: the "
            f"{fault}, which the Climate Data Store has retired. Copy your token from {_PROFILE} "
            f"and use:{lines}"
        )
    if not re.fullmatch(r"[\w.~+/=-]+", token, re.ASCII):
        raise SstnetError(
            f"The key in {origins['key']} has spaces, brackets or other characters that no token "
            f"has. Copy the token alone from {_PROFILE}."
        )
    return Credentials(url, token, origins["key"], values.get("verify") != "0")


def _read(path: Path) -> dict[str, str]:
    """The file's keys, forgiving what editors add: byte-order marks, quotes, spaces, comments."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise SstnetError(
            f"Could not read the credentials in {path}: {error.strerror}. Make it a readable "
            "file, or set CDSAPI_URL and CDSAPI_KEY."
        ) from None
    text = content.decode(text_encoding(content), errors="replace")
    matches = (
        re.match(r"\s*(url|key|verify)\s*[:=](.*)", line, re.I) for line in text.splitlines()
    )
    return {match[1].lower(): _bare(re.sub(r"\s#.*", "", match[2])) for match in matches if match}


def _bare(value: str) -> str:
    return value.strip().strip("\"'“”‘’").strip()
