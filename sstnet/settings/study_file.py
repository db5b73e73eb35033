"""A study's TOML: reading it in any Unicode encoding, explaining mistakes, and writing values."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sstnet.errors import SstnetError
from sstnet.settings.files import text_encoding

_MAX_BYTES = 2**22
# What word processors put in place of the characters that TOML needs.
_LOOKALIKES = {
    **dict.fromkeys("“”„«»", 'a straight quote (")'),
    **dict.fromkeys("‘’‚", "a straight quote (')"),
    **dict.fromkeys("−–—‐‑", "a hyphen (-)"),
    **dict.fromkeys("\u00a0\u202f\u2009\u3000", "an ordinary space"),
    **dict.fromkeys("\u200b\ufeff", "nothing"),
}
BACKSLASH_ADVICE = (
    "Between double quotes a backslash starts an escape. Write a Windows path with forward "
    "slashes, or between single quotes: 'C:\\data\\sst.nc'."
)


def read_tables(path: Path) -> dict[str, Any]:
    """The contents of a TOML file, whatever its Unicode encoding and line ends."""
    try:
        with path.open("rb") as handle:
            raw = handle.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SstnetError(f"Could not read the study file {path}: {error.strerror}.") from None
    # Bytes of a code page are kept undecoded, as they do no harm in comments.
    encoding = text_encoding(raw).replace("cp1252", "utf-8")
    text = raw.decode(encoding, "surrogateescape").lstrip("\ufeff")
    if len(raw) > _MAX_BYTES or "\0" in text:
        raise SstnetError(
            f"{path} is not a study file, which is a short TOML text. To use it as data, run "
            "`sstnet init NAME` and name it as source.path there."
        )
    text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SstnetError(_explain(error, text, path)) from None
    for string in _strings(tables):
        if re.search("[\udc80-\udcff\ufffd]", string):
            raise SstnetError(
                f"{path} is not saved as Unicode, so {_printable(string)!r} could be read in "
                "several ways. Save the file as UTF-8."
            )
    return tables


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item)


def _printable(text: str) -> str:
    return text.encode("utf-8", "replace").decode()


def _explain(error: tomllib.TOMLDecodeError, text: str, path: Path) -> str:
    """Quote the line at fault, and name the likely slip."""
    problem = str(error).partition(" (at ")[0]
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+)", str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1]
    return (
        f"{path}, line {number}, is not valid TOML ({problem}):\n"
        f"    {_printable(line).strip()[:200]}\n{_advice(line.partition(' #')[0], problem)}"
    )


def _advice(line: str, problem: str) -> str:
    if re.search(r'"[^"]*\\', line):
        return BACKSLASH_ADVICE
    if line.lstrip().startswith("```"):
        return "Remove the lines of backticks, which mark code in a web page or a chat."
    for character in line:
        if character in _LOOKALIKES:
            name = unicodedata.name(character).lower()
            return f"It holds a {name}. Replace that with {_LOOKALIKES[character]}."
    if re.search("[\udc80-\udcff]", line):
        return "Use straight quotes and plain hyphens, and save the file as UTF-8."
    if "overwrite" in problem or "twice" in problem:
        return "A key or a [section] may appear only once. Remove or merge the repeat."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, as in 2.5, and lists in brackets, as in [1, 2]."
    return (
        'Write each setting as key = value, with text in quotes, as in start = "03-01", lists in '
        "brackets, and switches as true or false."
    )


def toml_value(value: Any) -> str:
    """A value as TOML, which writes numbers, switches and strings as JSON does."""
    if isinstance(value, dict):
        keys = (key if key.isascii() and key.isidentifier() else toml_value(key) for key in value)
        pairs = (
            f"{key} = {toml_value(item)}" for key, item in zip(keys, value.values(), strict=True)
        )
        return f"{{ {', '.join(pairs)} }}"
    if not isinstance(value, list | tuple):
        return json.dumps(value, ensure_ascii=False, default=str)
    if len(value) > 1 and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {toml_value(item)},\n" for item in value) + "]"
    return f"[{', '.join(map(toml_value, value))}]"
