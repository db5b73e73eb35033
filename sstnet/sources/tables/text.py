"""Delimited text as spreadsheets save it: any encoding and separator, titles, blank rows."""

import csv
import io
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from pathlib import Path

import pandas as pd

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.settings.files import text_encoding
from sstnet.sources.tables.roles import column_roles, split_heading
from sstnet.sources.tables.workbooks import is_workbook, sheet_texts
from sstnet.sources.variables import squash

MAX_TABLE_BYTES = 500 * 10**6
Rows = dict[int, list[str]]  # cells, by line number
# From a file's first rows and their separator: the line after which the data begin, and headings.
HeaderFinder = Callable[[Rows, str], tuple[int, list[str]] | None]

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN_ROWS, _HEAD_SIZE = 200, 10**6
# Invisible characters go, and full-width digits and signs become their ASCII forms.
_PLAIN: dict[int, int | None] = dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f\u2060"))
_PLAIN |= {code: code - 0xFEE0 for code in map(ord, "＋－．（）［］０１２３４５６７８９")}
_DECORATION = re.compile(r"\x1b\[[0-9;]*m|^```\w*", re.MULTILINE)  # colour codes and code fences
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
# Fields of fixed width run together where a negative number fills its own: "1.4-999.9".
_RUN_TOGETHER = re.compile(r"(?<!\S)-?\d*\.?\d+(-\d*\.\d+)+(?!\S)")


@dataclass(frozen=True)
class Advice:
    """How messages refer to the keys that say how to read a table, such as `date_order`.

    These are keys of `[source]`, except for a table of indices, whose entry in `cube.remove` has
    its own. `index_file` is the name of such a table.
    """

    index_file: str = ""

    def name(self, key: str) -> str:
        """Return the key as a message should spell it."""
        return key if self.index_file else f"source.{key}"

    def example(self, key: str) -> str:
        """Return a closing sentence that shows where the key goes, or "" if none is needed."""
        entry = f'cube.remove = {{ file = "{self.index_file}", {key} = "..." }}'
        return f" Write it as {entry}." if self.index_file else ""


@dataclass(frozen=True)
class Table:
    """Trimmed text cells under a header. `cells` is indexed by line and column number.

    A DataFrame's measurements and dates keep their types. `units` has each column's units, or "".
    Functions that read the table add to its `notes`.
    """

    path: Path
    header: list[str]
    units: list[str]
    cells: pd.DataFrame
    separator: str
    notes: list[str]
    advice: Advice
    codes: Sequence[float] = ()  # the file's own codes for missing values, now emptied
    declares_codes: bool = False  # whether it states them, so that the usual ones are values
    label: str = ""  # the name of a lone station, if that is not its file's
    nameless: bool = False  # whether its last column is its one series, named after the file
    in_memory: bool = False  # whether it is a DataFrame
    sites_only: bool = False  # whether all columns but the first, of dates, are known to be sites

    @cached_property
    def roles(self) -> list[str | None]:
        """Each column's role, such as "lat", or None."""
        if self.sites_only:
            return ["time", *[None] * (len(self.header) - 1)]
        return column_roles(self.header, self.cells)

    def columns(self, *roles: str) -> list[int]:
        """The columns that have any of these roles."""
        return [index for index, role in enumerate(self.roles) if role in roles]

    def column(self, role: str) -> int | None:
        """Return the one column with this role, or None.

        Of several columns that name sites, a heading with "name" is preferred, and one that ends in
        "id" comes last. For any other role, several columns are an error.
        """
        found = self.columns(role)
        if role == "name":
            labels = {index: squash(self.header[index]) for index in found}
            found.sort(key=lambda i: ("name" not in labels[i], labels[i].endswith("id")))
        elif len(found) > 1:
            first, second = (self.header[index] for index in found[:2])
            raise SstnetError(
                f"The columns {first!r} and {second!r} could both be the {role}. Remove or "
                "rename one."
            )
        return found[0] if found else None

    def note_left_out(self, columns: Sequence[int], why: str) -> None:
        """Add a note that names these columns, if there are any."""
        if names := ", ".join(self.header[index] or f"column {index + 1}" for index in columns):
            self.notes.append(f"In {self.path.name}, these columns are {why}: {names}.")


@dataclass
class Sheet:
    """A file's rows, of any width: those `above` its data, and the rest."""

    path: Path
    above: list[list[str]]
    header: list[str]
    found_by: HeaderFinder
    rows: Rows
    separator: str
    unended: int | None  # the last line, if it has no line end and so may be cut short
    notes: list[str]
    label: str = ""  # the key's value that chose it among a workbook's sheets


def read_sheet(
    path: Path,
    encoding: str | None,
    finders: Sequence[HeaderFinder],
    expected: str,
    advice: Advice,
    wanted: Sequence[str] | None = None,
    name: str | None = None,
) -> Sheet:
    """Split a file at the header that the first successful one of `finders` gives.

    `expected` describes a header, for the message if there is none. In a workbook, `name` is the
    sheet to read, and otherwise the `wanted` columns choose it.
    """
    if is_workbook(path):
        text, notes, label = _workbook_text(path, finders, advice, wanted, name)
    else:
        (text, notes), label = _read_text(path, encoding, advice), ""
    try:
        if not (found := _find_header(text, finders)):
            first = text.strip().splitlines()[0][:60] if text.strip() else ""
            raise SstnetError(f"No header was found in a file that begins {first!r}. {expected}")
        finder, separator, start, header = found
        rows = dict(_rows(text, separator))
    except csv.Error as error:
        raise SstnetError(f"This is not a table ({error}). Look for an unclosed quote.") from None
    above = [row for line, row in rows.items() if line <= start]
    unended = None if text.endswith(("\n", "\r")) else max(rows)
    rows = {
        line: row
        for line, row in rows.items()
        if line > start and not (row[0].startswith("#") and len(row) != len(header))
    }
    return Sheet(path, above, header, finder, rows, separator, unended, notes, label)


def read_head(path: Path, finders: Sequence[HeaderFinder]) -> tuple[list[str], list[list[str]]]:
    """Return a text file's headings, or none, and its first rows, without reading it all."""
    with path.open("rb") as file:
        data = file.read(_HEAD_SIZE)
    text = _plain(data.decode(text_encoding(data), "replace"))
    with suppress(csv.Error):
        if found := _find_header(text, finders):
            _, separator, start, header = found
            rows = islice(_rows(text, separator), _HEADER_WITHIN_ROWS)
            return header, [row for line, row in rows if line > start]
    return [], []


def as_table(sheet: Sheet, advice: Advice) -> Table:
    """Return a sheet's rows as a table, without repeats of the header and closing totals."""
    path, header, separator, notes = sheet.path, sheet.header, sheet.separator, sheet.notes
    rows = {line: row for line, row in sheet.rows.items() if row != header}
    # A word that the first row has too, such as "mean" in a column of statistics, is data and does
    # not mark a closing summary row.
    usual = set(next(iter(rows.values()), []))
    while rows and any(map(_SUMMARY.fullmatch, set(rows[line := next(reversed(rows))]) - usual)):
        notes.append(f"Line {line} of {path.name} sums up the rows above it, and was left out.")
        del rows[line]
    if not rows:
        raise SstnetError("There are no rows under the header. Add the data.")
    widths = Counter(map(len, rows.values()))
    for line, row in rows.items():
        short = len(row) < len(header) and widths[len(row)] == 1 and line == sheet.unended
        if any(row[len(header) :]) or (len(row) < len(header) and separator == " "):
            raise SstnetError(
                f"Line {line} has {len(row)} cells, and the header has {len(header)}. Put text "
                "that holds the separator in quotes, and mark empty cells with NA."
            )
        if short and len(row) > 1 and len(widths) == 2:
            raise SstnetError(f"The file ends in the middle of line {line}. Copy it again.")
    padded = [(row + [""] * len(header))[: len(header)] for row in rows.values()]
    cells = pd.DataFrame(padded, index=list(rows), dtype=object)
    units = [split_heading(heading)[1] for heading in header]
    return Table(path, header, units, cells, separator, notes, advice, label=sheet.label)


def _workbook_text(
    path: Path,
    finders: Sequence[HeaderFinder],
    advice: Advice,
    wanted: Sequence[str] | None,
    name: str | None,
) -> tuple[str, list[str], str]:
    """Return the text of one sheet of a workbook, a note on the others, and what chose it.

    Unless named, it is the first with a `wanted` column or name, or else with a header.
    """
    sheets = sheet_texts(path, MAX_TABLE_BYTES) or {"": ""}
    if name is not None:
        if name not in sheets:
            raise SstnetError(f"There is no sheet {name!r}. Choose from {listing(list(sheets))}.")
        return _plain(sheets[name]), [], name
    headers: dict[str, list[str]] = {}
    for finder, sheet in product(finders, sheets):
        if sheet not in headers and (found := _header(sheets[sheet], finder)):
            headers[sheet] = found
    asked = {squash(split_heading(each)[0]) for each in wanted or ()}
    with_column = [x for x in headers if asked & {squash(split_heading(h)[0]) for h in headers[x]}]
    chosen = with_column or [x for x in headers if squash(x) in asked]
    name, *others = chosen or headers or sheets
    if not others:
        return _plain(sheets[name]), [], wanted[0] if wanted and chosen and len(headers) > 1 else ""
    note = f"Read the sheet {name!r} of {path.name}, and not {', '.join(map(repr, others))}."
    if wanted is not None and not advice.index_file:
        note += f' For another, set source.select = {{ sheet = "{others[0]}" }}.'
    return _plain(sheets[name]), [note], ""


def _header(text: str, finder: HeaderFinder) -> list[str]:
    try:
        found = _find_header(text, [finder])
    except csv.Error:
        return []
    return found[3] if found else []


def _find_header(
    text: str, finders: Sequence[HeaderFinder]
) -> tuple[HeaderFinder, str, int, list[str]] | None:
    """Return the first finder that succeeds, the separator, and the finder's line and headings.

    If several separators give a header, the one that gives the most columns is chosen.
    """
    for finder in finders:
        found: list[tuple[HeaderFinder, str, int, list[str]]] = []
        for separator in _SEPARATORS:
            if separator == " " and found:
                break
            rows = dict(islice(_rows(text[:_HEAD_SIZE], separator), _HEADER_WITHIN_ROWS))
            if header := finder(rows, separator):
                found.append((finder, separator, *header))
        if found:
            return max(found, key=lambda reading: len(reading[3]))
    return None


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number."""
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = map(_spaced, lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [sys.intern(" ".join(cell.split())) for cell in row]  # most values repeat
        if any(cells):
            yield reader.line_num, cells


def _spaced(line: str) -> str:
    """Return a line with plain spaces between all its fields, and none around them."""
    line = _RUN_TOGETHER.sub(lambda numbers: numbers[0].replace("-", " -"), " ".join(line.split()))
    # An odd quote in a line of prose must not swallow the lines that follow.
    return line.strip().replace('"', "") if line.count('"') % 2 else line.strip()


def _read_text(path: Path, encoding: str | None, advice: Advice) -> tuple[str, list[str]]:
    try:
        if (size := path.stat().st_size) > MAX_TABLE_BYTES:
            raise SstnetError(
                f"The table has {size / 1e6:,.0f} MB, and the limit is {MAX_TABLE_BYTES // 10**6} "
                "MB. Convert it to NetCDF, which is read lazily."
            )
        data = path.read_bytes()
    except OSError as error:
        raise SstnetError(f"The file cannot be read: {error.strerror}. Check the path.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SstnetError("This is a spreadsheet workbook. Save it as .xlsx or CSV, and give that.")
    codec = text_encoding(data, encoding)
    try:
        text = data.decode(codec, "strict" if encoding else "replace")
    except UnicodeError as error:
        raise SstnetError(
            f"The file is not valid {codec} text ({error}). Correct the key encoding, or save "
            f"the file as CSV UTF-8.{advice.example('encoding')}"
        ) from None
    assumed = codec == "cp1252" and not encoding
    notes = _check_western(text, path, advice.example("encoding")) if assumed else []
    if re.search(r"[\x01-\x08]", text[:4096]):
        raise SstnetError("This is not a text table, nor another format that sstnet reads.")
    return _plain(text), notes


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", _DECORATION.sub("", text).translate(_PLAIN))


def plain_cell(text: str) -> str:
    """Return text as a file's cell would have it, without invisible characters or spare spaces."""
    return " ".join(_plain(text).split())


def _check_western(text: str, path: Path, example: str) -> list[str]:
    """Return a note that text was assumed to be cp1252, or refuse it for its unlikely characters.

    A file does not state its code page, and the wrong one would garble its names and units.
    """
    odd = re.search(r"[^\x00-\x7f\xa0°ºÀ-ÏÑ-ÖØ-Üß-ïñ-öø-ü‘’“”–]|[À-ü]{3}|Ã[°º]|Â°|[a-z][À-Ü]", text)
    if odd:
        raise SstnetError(
            f"Line {text.count(chr(10), 0, odd.start()) + 1} is not UTF-8, and the file does not "
            'say which code page it is in. Set the key encoding, such as "cp1250", "cp1251", '
            f'"mac_roman" or "shift_jis", or save the file as CSV UTF-8.{example}'
        )
    word = re.search(r"\w*[À-ü]\w*", text)
    if word is None:
        return []
    return [
        f"{path.name} is not UTF-8, and was read as Western European (cp1252). If {word[0]!r} is "
        f"misspelt, set the key encoding.{example}"
    ]
