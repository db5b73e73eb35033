"""How a relation is drawn: colour is its sign, width its strength, and line style its presence."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from sstnet.plots.style import NEUTRAL, Palette, tint

Pair = tuple[int, int]
State = Literal["kept", "unsure", "lost", "gained", "selected"]  # in the order of drawing

HAIRLINE, POINTS_PER_STRENGTH = 0.2, 6  # a width, in points, is the first plus the second's share
PLAIN = 0.2  # the strength whose width a line has where width shows nothing
DASH = (4, 1.6)  # points of ink and of gap
GROUP_STATES: tuple[State, State] = ("lost", "gained")  # two groups of years, as before and after
_PALE = 0.33
_KEPT_IN_GREY = 0.04  # the strength whose width such a line has
_SAMPLES = (0.1, 0.3, 0.5)
_LANE_GAP = 1.2  # points between lines that join the same sites


@dataclass(frozen=True)
class Relation:
    """An edge or a link between two sites, which are given by their index.

    `strength` sets the colour and the width. A link's `lag` and `season` are in words.
    """

    source: int
    target: int
    strength: float
    state: State = "selected"
    lag: str = ""
    season: str = ""

    @property
    def pair(self) -> Pair:
        return self.source, self.target

    @property
    def ends(self) -> Pair:
        """The pair with its lower index first."""
        return min(self.pair), max(self.pair)


@dataclass(frozen=True)
class Pen:
    """Gives relations their looks. `scale` thins all lines of a crowded map, and of its key."""

    palette: Palette
    signed: bool = True
    scale: float = 1

    def width(self, strength: float) -> float:
        """Return a line's width in points."""
        return self.scale * (HAIRLINE + POINTS_PER_STRENGTH * min(abs(strength), 1))

    def colour(self, strength: float, state: State = "selected") -> str:
        """Return the colour of a strength's sign, which is pale for a relation that is kept."""
        colour = self.palette.sign(strength) if self.signed else NEUTRAL
        return tint(colour, _PALE) if state == "kept" and not self.palette.is_grey else colour

    def look(self, strength: float, state: State = "selected") -> dict[str, Any]:
        """Return a line's colour, width and style. Matplotlib counts dashes in line widths."""
        # In grey, a pale line would pass for one of the other sign, so a kept one is thin instead.
        width = self.width(_KEPT_IN_GREY if state == "kept" and self.palette.is_grey else strength)
        dashes = {
            "lost": (0, (DASH[0] / width, DASH[1] / width)),
            "unsure": (0, (0.01, 1.3 + 1 / width)),  # round caps turn these into dots
        }
        style = dashes.get(state, "-")
        return {"color": self.colour(strength, state), "linewidth": width, "linestyle": style}

    def lines(
        self, pieces: Sequence[np.ndarray], strengths: Sequence[float], state: State
    ) -> LineCollection:
        """Return curves, each (n, 2), with the looks of their strengths."""
        looks = [self.look(strength, state) for strength in strengths]
        styles = {f"{key}s": [look[key] for look in looks] for key in looks[0]}
        return LineCollection(pieces, capstyle=_cap(state), zorder=3, **styles)

    def sample(self, label: str, strength: float = PLAIN, state: State = "selected") -> Line2D:
        """Return a legend's entry for a width or a style, in the colour that has no sign."""
        look = Pen(self.palette, False, self.scale).look(strength, state)
        return Line2D([], [], label=label, solid_capstyle="butt", dash_capstyle=_cap(state), **look)

    def widths(self, relations: Sequence[Relation]) -> list[Line2D]:
        """Return the legend's entries for the scale of strength."""
        strong = any(abs(relation.strength) > 0.7 for relation in relations)
        return [self.sample(f"{x:g}", x) for x in (*_SAMPLES, *([0.8] if strong else []))]

    def signs(self) -> list[Line2D]:
        """Return the legend's entries for the two signs, if colour shows them."""
        return [
            Line2D([], [], label=label, color=self.colour(sign), lw=2, solid_capstyle="butt")
            for label, sign in (("Positive", 1), ("Negative", -1))
            if self.signed
        ]


def _cap(state: State) -> Literal["round", "butt"]:
    return "round" if state == "unsure" else "butt"


def side_by_side(
    relations: Sequence[Relation], routes: dict[Pair, list[np.ndarray]], pen: Pen
) -> list[list[np.ndarray]]:
    """Return each relation's curves from source to target. Those of one pair run in parallel."""
    lanes: dict[Pair, list[float]] = defaultdict(list)
    middles = []
    for relation in relations:
        width = pen.width(relation.strength) + _LANE_GAP * pen.scale
        middles.append(sum(lanes[relation.ends]) + width / 2)
        lanes[relation.ends].append(width)
    curves = []
    for relation, middle in zip(relations, middles, strict=True):
        aside = middle - sum(lanes[relation.ends]) / 2
        pieces = [_shifted(piece, aside) if aside else piece for piece in routes[relation.ends]]
        curves.append(pieces if relation.pair == relation.ends else [x[::-1] for x in pieces[::-1]])
    return curves


def _shifted(piece: np.ndarray, distance: float) -> np.ndarray:
    """Shift a curve to its right."""
    ahead = np.gradient(piece, axis=0)
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True).clip(1e-9)
    return piece + distance * ahead[:, ::-1] * (1, -1)
