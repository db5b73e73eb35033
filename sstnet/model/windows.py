"""Where the changepoints may lie. A changepoint is the index of the later segment's first step."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Windows:
    """A range of steps for each changepoint, in a year of `steps` steps.

    Ranges may overlap. Changepoints keep their order, and every segment has at least `shortest`
    steps. The prior is uniform on all such sets of changepoints.
    """

    ranges: tuple[range, ...]
    steps: int
    shortest: int

    def __len__(self) -> int:
        return len(self.ranges)

    def segments(self, changepoints: Sequence[int]) -> list[tuple[int, int, int]]:
        """Return (segment, start, stop) for each segment; `stop` is one past its last step."""
        cuts = pairwise([0, *changepoints, self.steps])
        return [(segment, start, stop) for segment, (start, stop) in enumerate(cuts)]

    def around(self, changepoints: Sequence[int], change: int, step: int) -> list[tuple]:
        """Return the two segments that would meet at changepoint `change` if it were at `step`."""
        moved = [*changepoints[:change], step, *changepoints[change + 1 :]]
        return self.segments(moved)[change : change + 2]

    def allowed(self, changepoints: Sequence[int], change: int) -> range:
        """Return the steps to which changepoint `change` may move while the others are fixed."""
        cuts, window = [0, *changepoints, self.steps], self.ranges[change]
        return range(
            max(window.start, cuts[change] + self.shortest),
            min(window.stop, cuts[change + 2] - self.shortest + 1),
        )

    def reachable(self) -> list[range]:
        """Return each window narrowed to the steps that some valid set of changepoints uses.

        If any of the ranges is empty, no valid set exists.
        """
        firsts, stops = [0], [self.steps + 1]
        for window in self.ranges:
            firsts.append(max(window.start, firsts[-1] + self.shortest))
        for window in reversed(self.ranges):
            stops.insert(0, min(window.stop, stops[0] - self.shortest))
        return [range(first, stop) for first, stop in zip(firsts[1:], stops[:-1], strict=True)]

    def middles(self) -> list[int]:
        """Return valid changepoints, each as near the middle of its window as order allows."""
        chosen = [0]
        for window in self.reachable():
            chosen.append(max((window[0] + window[-1]) // 2, chosen[-1] + self.shortest))
        return chosen[1:]
