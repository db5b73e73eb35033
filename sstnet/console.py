"""Words for the user: notices and progress bars, which go to stderr, and counts."""

import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

_UNITS = {"degC": "°C", "degree_Celsius": "°C", "celsius": "°C", "1": ""}


def notice(message: str) -> None:
    """Print a message as plain text."""
    print(message, file=sys.stderr, flush=True)


def wrapped(text: str) -> str:
    """Break a paragraph into lines for the terminal, with a hanging indent."""
    return textwrap.fill(
        text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def p_phrase(p_value: float, copies: int) -> str:
    """Write the p-value of a test against random `copies` of the data, with "≤" at its floor."""
    return f"p {'≤' if round(p_value * (copies + 1)) <= 1 else '='} {p_value:.2g}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "no edges", "1 edge" or "12 edges"."""
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def unit_name(units: str | None) -> str:
    """Write units for people, such as "°C"; nothing for a pure number."""
    return _UNITS.get(str(units or ""), str(units or ""))


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def duration(seconds: float) -> str:
    """Format a duration in a suitable unit, such as "40 s", "34 min" or "3.1 h"."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(
    description: str, total: int, *, done: int = 0, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Show a bar with the time left, and yield the thread-safe function that advances it.

    Where stderr is a file, a line is written at each further quarter of the work instead.
    """
    from rich import progress as rich
    from rich.console import Console

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    bar = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
        rich.TextColumn("left"),
        console=console,
        disable=not (show and live),
        speed_estimate_period=120,
    )
    identifier = bar.add_task(description, total=total, completed=done)
    task = bar.tasks[0]

    def advance(amount: int) -> None:
        before = task.percentage // 25
        bar.advance(identifier, amount)
        if show and not live and task.percentage // 25 > before:
            left = f", about {duration(task.time_remaining)} left" if task.time_remaining else ""
            notice(f"{description}: {task.percentage:.0f}%{left}")

    with bar if show and live else nullcontext():
        yield advance
