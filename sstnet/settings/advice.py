"""Rewording advice for Python callers, who give a study's keys as keyword arguments."""

import re
import tomllib

from sstnet.settings.study import SECTIONS

_KEYS = "|".join(rf"{name}\.{key}" for name, kind in SECTIONS.items() for key in kind.model_fields)
_TABLE = r"\{ [\w\"-]+ = (?:[^{}]|\{[^{}]*\})*\}"
_VALUE = rf'"[^"]*"|\[(?:[^][]|\[[^][]*\])*\]|{_TABLE}|-?\d+(?:\.\d+)?|true|false'
_SETTING = re.compile(rf"""(?<![\w./'"-])({_KEYS})\b(?!\.\w)(?: = ({_VALUE}))?|{_TABLE}""")
_PHRASES = {
    "use --bootstrap": "use sstnet.bootstrap(fit)",
    "`sstnet run`": "sstnet.fit",
    "`sstnet compare`": "sstnet.compare",
    "--workers": "`workers`",
    "its [[join]]": "its entry in `join`",
    "[sites] has": "The sites have",
}


def in_python(message: str, opened: bool = False, joined: bool = False) -> str:
    """Turn a message's `cube.detrend = true` into `detrend=True`, and so on for any key.

    If the data were `opened` by `open_files`, the keys of `[source]` are that function's.
    Those of other `joined` data go in their entry of `join`.
    """

    def keyword(match: re.Match[str]) -> str:
        if match[1] is None:
            return _literal(match[0])
        section, key = match[1].split(".")
        argument = f"{key}={_literal(match[2])}" if match[2] else f"`{key}`"
        if section == "bootstrap" or (section == "source" and opened):
            function = "sstnet.open_files" if section == "source" else "sstnet.bootstrap"
            return f"{function}(..., {argument})" if match[2] else f"{argument} of {function}"
        if section == "source" and joined:
            entry = f'join=(data, {{"{key}": {_literal(match[2] or "...")}}})'
            return entry if match[2] else f"{argument}, as in {entry}"
        return argument

    for phrase, python in _PHRASES.items():
        message = message.replace(phrase, python)
    return _SETTING.sub(keyword, message)


def _literal(text: str) -> str:
    """Write a TOML value as a Python literal. Text that is no such value stays as it is."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return repr(value) if isinstance(value, bool) or "{" in text else text
