"""The command line: run a command, and exit cleanly after a user's mistake or Ctrl-C."""

import atexit
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sstnet.cli.commands import app
from sstnet.console import notice, wrapped
from sstnet.errors import SstnetError, SstnetWarning, reporting
from sstnet.parallel import collect_garbage_rarely

_MISTAKE, _INTERRUPTED = 2, 130
_SECONDS_TO_WIND_UP = 10
_INTERRUPT_MESSAGE = "\nInterrupted. Finished work is kept: the same command resumes from there."


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit with 2 after a user's mistake and with 130 after Ctrl-C."""
    collect_garbage_rarely()
    interrupted = _watch_for_interrupt()
    relaunch = _Relaunch(sys.argv[1:] if arguments is None else arguments, interrupted)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings():
            app(arguments, prog_name="sstnet")
    except BaseException as error:
        # Compiled libraries turn an interrupt into errors of their own.
        if interrupted.is_set():
            notice(_INTERRUPT_MESSAGE)
            sys.exit(_INTERRUPTED)
        if not isinstance(error, SstnetError | OSError | MemoryError):
            raise
        if not relaunch.will_install(error):
            notice(f"Error: {_explain(error)}")
        sys.exit(_MISTAKE)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each of sstnet's warnings once, and other libraries' only under PYTHONWARNINGS."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, SstnetWarning):
            print(wrapped(f"Warning: {message}"), flush=True)
        elif sys.warnoptions:
            usual(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=SstnetWarning), reporting():
        warnings.showwarning = show
        yield


class _Relaunch:
    """Under scripts/sstnet, have that script install a missing extra and run the command again.

    The script replaces this process, so signals and the exit status still reach the user.
    """

    def __init__(self, arguments: list[str], interrupted: threading.Event) -> None:
        self._launcher = os.environ.pop("SSTNET_LAUNCHER", "")
        self._extras = [name for name in os.environ.get("SSTNET_EXTRAS", "").split(",") if name]
        self._arguments, self._interrupted = arguments, interrupted
        self._wanted = False
        if self._launcher:
            # Exit handlers run in reverse order, so the command's own clean-up comes first.
            atexit.register(self._start)

    def will_install(self, error: Exception) -> bool:
        """If the error names a missing extra, plan its installation at exit and return True.

        Each extra is tried only once.
        """
        missing = error.extra if isinstance(error, SstnetError) else None
        if self._launcher and missing and missing not in self._extras:
            notice(f"This needs the {missing} extra. The command will restart with it.")
            self._extras.append(missing)
            self._wanted = True
        return self._wanted

    def _start(self) -> None:
        if self._wanted and not self._interrupted.is_set():
            sys.stdout.flush()
            os.environ["SSTNET_EXTRAS"] = ",".join(self._extras)
            os.execvp("bash", ["bash", self._launcher, *self._arguments])


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --workers, sites or basis functions; see `sstnet check`."
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space, then run again."
    return str(error)


def _watch_for_interrupt() -> threading.Event:
    """Handle Ctrl-C, and return an event that is set when it is pressed.

    A second Ctrl-C, or a clean-up that hangs, ends the process at once. That is safe, because every
    file is renamed into place whole.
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
