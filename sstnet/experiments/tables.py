"""One table, written as CSV, Markdown and LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sstnet.storage import write_text

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "α": r"$\alpha$",
        "β": r"$\beta$",
        "π": r"$\pi$",
        "σ": r"$\sigma$",
        "τ": r"$\tau$",
        "−": "$-$",
        "×": r"$\times$",
        "–": "--",
    }
)
MISSING = "–"


@dataclass(frozen=True)
class Table:
    """`data` holds the numbers, for the CSV; `shown` is the same laid out as text for readers."""

    name: str
    caption: str
    data: pd.DataFrame
    shown: pd.DataFrame
    notes: Sequence[str] = ()

    def markdown(self) -> str:
        header, *rows = (f"| {' | '.join(map(_markdown, row))} |" for row in self._rows())
        lines = [f"**{_markdown(self.caption)}**", "", header, "|---" * self.shown.shape[1] + "|"]
        return "\n".join([*lines, *rows, *(f"\n{_markdown(note)}" for note in self.notes), ""])

    def latex(self) -> str:
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in self._rows())
        lines = [
            "% Needs the packages booktabs and adjustbox.",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(' '.join([self.caption, *self.notes]))}}}",
            rf"\label{{tab:{self.name}}}",
            r"\begin{adjustbox}{max width=\linewidth}",
            rf"\begin{{tabular}}{{{'l' * self.shown.shape[1]}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            *(r"\end{tabular}", r"\end{adjustbox}", r"\end{table}", ""),
        ]
        return "\n".join(lines)

    def write(self, folder: Path) -> list[Path]:
        paths = [folder / f"{self.name}.{kind}" for kind in ("csv", "md", "tex")]
        csv = self.data.to_csv(index=False, float_format="%.10g", lineterminator="\n")
        for path, text in zip(paths, (csv, self.markdown(), self.latex()), strict=True):
            write_text(path, text)
        return paths

    def _rows(self) -> list[list[str]]:
        rows = [list(self.shown.columns), *self.shown.to_numpy(dtype=object)]
        return [[MISSING if pd.isna(cell) else str(cell) for cell in row] for row in rows]


def number(value: float, sd: float | None = None, digits: int = 2) -> str:
    """Format a value for a table, with its standard deviation in brackets if there is one.

    A standard deviation that would print as 0.00 gets a third decimal.
    """
    if pd.isna(value):
        return MISSING
    text = f"{value:z.{digits}f}".replace("-", "−")
    if sd is None or pd.isna(sd):
        return text
    sd_digits = 3 if digits == 2 and 0 < sd < 0.005 else digits
    return f"{text} ({sd:.{sd_digits}f})"


def column(data: pd.DataFrame, name: str, digits: int = 2) -> list[str]:
    """A column of `data` as text, with the column `name`_sd in brackets if there is one."""
    sds = data.get(f"{name}_sd", [None] * len(data))
    return [number(*pair, digits) for pair in zip(data[name], sds, strict=True)]


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX)
