"""Run requests through the Climate Data Store's queue, two at a time."""

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.sources.download.blocks import Block
from sstnet.sources.download.cache import Cache, Job, Piece
from sstnet.sources.download.era5.client import (
    CdsClient,
    JobFailedError,
    JobGoneError,
    JobInterruptedError,
    QueueFullError,
    RefusedError,
    TooCostlyError,
)
from sstnet.sources.download.replies import BadReplyError
from sstnet.sources.download.retries import RERUN, PassingError, Retries

JOBS_AT_ONCE = 2
_POLL_GROWTH = 30  # polls start a second apart by default, and slow down this much
_REMINDER = 120  # seconds between lines on a job whose state stays the same
_QUEUE_PATIENCE = 5  # a full queue is given this many times the usual wait
_STATES = {"accepted": "queued", "running": "running", "successful": "downloading"}


@dataclass(eq=False)
class Task:
    """One request and its progress. With an `identifier`, it was submitted by an earlier run."""

    block: Block
    dataset: str
    identifier: str | None = None
    job: Any = None
    state: str = ""
    started: float = 0
    reported: float = 0
    failures: Counter[str] = field(default_factory=Counter)


@dataclass
class JobQueue:
    """Submit, watch and collect jobs.

    `request` gives the CDS request of a task. `keep` checks a downloaded reply and stores it, or
    raises `BadReplyError`; `stored` is then told. The cache holds a job's id until it is collected.
    """

    client: CdsClient
    cache: Cache
    retries: Retries
    request: Callable[[Task], dict[str, Any]]
    keep: Callable[[Task, Path], Piece]
    stored: Callable[[Piece], None]

    def run(self, tasks: list[Task], *, has_fallback: bool = False) -> None:
        """Finish every task, or raise the fault that stopped one.

        With `has_fallback`, a refusal is raised only once the other job has left the queue, so
        that the caller can submit two more.
        """
        self._waiting = deque(tasks)
        self._active: list[Task] = []
        self._room, self._done = JOBS_AT_ONCE, 0
        try:
            self._work()
        except RefusedError:
            if has_fallback:
                self._finish_active()
            raise

    def _work(self) -> None:
        shortest = pause = min(max(self.retries.seconds / 2, 0.01), 1)
        while self._waiting or self._active:
            while self._waiting and len(self._active) < self._room:
                self._active.append(self._waiting.popleft())
                self._attempt(self._start, self._active[-1])
            polled = list(self._active)
            for task in polled:
                self._attempt(self._advance, task)
            if self._active != polled:
                pause = shortest
            elif self._active:
                time.sleep(pause)
                pause = min(pause * 1.5, shortest * _POLL_GROWTH)

    def _finish_active(self) -> None:
        self._waiting.clear()
        self.retries = Retries(0, self.retries.seconds)
        try:
            self._work()
        except SstnetError as error:
            notice(f"The other job did not finish either: {error}")

    def _attempt(self, step: Callable[[Task], None], task: Task) -> None:
        """Start or advance a task, and queue it again after a fault that may be transient."""
        try:
            step(task)
        except TooCostlyError:
            self._drop(task)
            if task.block.steps == 1:
                raise
            notice(f"{task.block}: over the cost limit, so asking for it in two halves.")
            halves = [Task(half, task.dataset) for half in task.block.halves()]
            self._waiting.extendleft(reversed(halves))
        except QueueFullError:
            self._drop(task)
            self._room = 1
            if self._active:
                notice(f"{task.block}: the queue is full, so going on with one job at a time.")
                self._waiting.appendleft(task)
            elif not self._again(
                task, "queue", "the queue is full", self.retries.count, _QUEUE_PATIENCE
            ):
                raise
        except JobInterruptedError:
            self._drop(task)
            if not self._again(task, "outage", "an outage ended the job", self.retries.count):
                raise
        except JobGoneError:
            self._drop(task)
            if task.identifier:
                notice(f"{task.block}: job {task.identifier} is gone, so asking again.")
                self._waiting.appendleft(Task(task.block, task.dataset))
            elif not self._again(task, "gone", "the job is gone", 1):
                raise
        except JobFailedError as error:
            self._drop(task)
            # A job left by an earlier run is submitted again, as its fault may be mended by now.
            if task.identifier:
                self._waiting.appendleft(Task(task.block, task.dataset))
            elif not self._again(task, "failed", "the job failed", 1):
                raise JobFailedError(f"{task.block}: {error}") from None
        except BadReplyError as error:
            self._drop(task)
            if not self._again(task, "reply", f"the reply {error}", 1):
                monthly = task.block.area.grid.monthly
                other = "" if monthly else ", or set source.route to the other route"
                raise RefusedError(
                    f"The reply of {task.dataset} for {task.block} {error}, so it was not kept. "
                    f"Try again later{other}. {RERUN}"
                ) from None
        except SstnetError:
            # The job's record stays in the cache, so that the next run can collect its result.
            self._active = [other for other in self._active if other is not task]
            raise

    def _again(self, task: Task, kind: str, why: str, limit: int, patience: int = 1) -> bool:
        """Wait, then put the task first in line. Return False if it has no retries left.

        A task may have `limit` retries for each `kind` of fault. `why` is for the notice, and
        `patience` multiplies the wait.
        """
        task.failures[kind] += 1
        attempt, limit = task.failures[kind], min(limit, self.retries.count)
        if attempt > limit:
            return False
        retries = replace(self.retries, count=limit, seconds=self.retries.seconds * patience)
        retries.pause(f"{task.block}: {why}", attempt)
        self._waiting.appendleft(Task(task.block, task.dataset, failures=task.failures))
        return True

    def _drop(self, task: Task) -> None:
        self._active.remove(task)
        self.cache.forget(task.block)

    def _start(self, task: Task) -> None:
        task.started = time.monotonic()
        if task.identifier:
            task.job = self.client.find(task.dataset, task.identifier)
            notice(f"{task.block}: picked up job {task.identifier}.")
        else:
            task.job = self.client.submit(task.dataset, self.request(task))
            self.cache.remember(Job(task.block, task.dataset, task.job.request_id, self.client.url))

    def _advance(self, task: Task) -> None:
        state = _STATES[self.client.status(task.dataset, task.job)]
        now = time.monotonic()
        if state != task.state or now - task.reported > _REMINDER:
            task.state, task.reported = state, now
            total = self._done + len(self._active) + len(self._waiting)
            minutes = int(now - task.started) // 60
            waited = f" after {minutes} min" if minutes else ""
            notice(
                f"[{self._done}/{total} done] {task.block}: {state}{waited} "
                f"(job {task.job.request_id})"
            )
        if state == "downloading":
            self._collect(task)

    def _collect(self, task: Task) -> None:
        reply = self.cache.scratch("reply")
        try:
            self.client.download(task.dataset, task.job, reply)
        except PassingError:
            if task.identifier and not (reply.exists() and reply.stat().st_size):
                # An old job can outlive its file. Holding on to it would fail for ever.
                raise JobGoneError("The job's file is gone.") from None
            if not self.retries.count:
                raise
            # Further attempts start from the first byte, for a server that cannot resume.
            retries = self.retries if self.retries.automatic else Retries(0, 0)
            retries.run(lambda: self.client.download(task.dataset, task.job, reply))
        piece = self.keep(task, reply)
        self._drop(task)
        self._done += 1
        self.stored(piece)
