"""Excel workbooks, as the text that saving each sheet as CSV would give."""

import csv
import io
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

from sstnet.errors import SstnetError


def is_workbook(path: Path) -> bool:
    """Whether a file is an .xlsx workbook, which is a zip, whatever its suffix."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def sheet_texts(path: Path, most_bytes: int) -> dict[str, str]:
    """The visible sheets that hold anything, by name. Formulas give their stored results."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            raise SstnetError(
                f"The workbook holds over {most_bytes // 10**6} MB. Save the sheet as CSV."
            )
    texts = {}
    try:
        # openpyxl warns of styles and extensions that it does not read.
        with (
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too small a range
                text = io.StringIO()
                csv.writer(text).writerows(sheet.iter_rows(values_only=True))
                if sheet.sheet_state == "visible" and text.getvalue().strip(',"\r\n'):
                    texts[sheet.title] = text.getvalue()
    except Exception as error:  # the zip, XML and workbook layers each have their own errors
        raise SstnetError(f"This workbook is damaged ({error}). Save or copy it again.") from error
    return texts
