"""Redraw the sample's pictures in this folder: python figures/regenerate.py

They are those of `sstnet run north-pacific-seasons`, with every figure asked for.
"""

import tempfile
from pathlib import Path
from typing import get_args

import sstnet
from sstnet.settings.figures import FigureName

HERE = Path(__file__).resolve().parent


def main() -> None:
    study = sstnet.load_study("north-pacific-seasons")
    with tempfile.TemporaryDirectory() as folder:
        result = sstnet.run(study, folder, until="fit")
    fit, cube, style = result.fit, result.cube, study.figures
    sstnet.write_figures(fit, HERE, style, include=get_args(FigureName), formats="png")
    styled = sstnet.plot_network(fit, cube=cube, settings=style, width="single", background="mean")
    sstnet.save_figure(styled.figure, HERE / "styled.png")


if __name__ == "__main__":
    main()
