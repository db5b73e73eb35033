"""The command line: running a command, and ending well after a mistake or Ctrl-C."""

import os
import signal
import sys
import threading

from sstnet.cli.commands import app
from sstnet.console import notice
from sstnet.errors import SstnetError

_MISTAKE, _INTERRUPTED = 2, 130
_SECONDS_TO_WIND_UP = 10
_INTERRUPT_MESSAGE = "\nInterrupted. Finished work is kept: the same command resumes from there."


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit with 2 after a user's mistake and with 130 after Ctrl-C."""
    interrupted = _watch_for_interrupt()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="sstnet")
    except BaseException as error:
        # Compiled libraries turn an interrupt into errors of their own.
        if interrupted.is_set():
            notice(_INTERRUPT_MESSAGE)
            sys.exit(_INTERRUPTED)
        if not isinstance(error, SstnetError | OSError | MemoryError):
            raise
        notice(f"Error: {_explain(error)}")
        sys.exit(_MISTAKE)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --workers, sites or basis functions; see `sstnet check`."
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space, then run again."
    return str(error)


def _watch_for_interrupt() -> threading.Event:
    """Note Ctrl-C, and leave at once if it comes twice or the clean-up hangs.

    Leaving at once is safe, because every file is renamed into place whole.
    """
    interrupted = threading.Event()

    def leave() -> None:
        os.write(2, f"{_INTERRUPT_MESSAGE}\n".encode())
        os._exit(_INTERRUPTED)

    def on_interrupt(*_: object) -> None:
        if interrupted.is_set():
            leave()
        interrupted.set()
        timer = threading.Timer(_SECONDS_TO_WIND_UP, leave)
        timer.daemon = True
        timer.start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_interrupt)
    return interrupted
