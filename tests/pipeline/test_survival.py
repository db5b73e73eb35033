"""Runs as real processes, which are interrupted, killed, crowded and starved of disk."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.running import assert_same_draws, command, contents, write_study

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

LONG = ("--set", "sampler.warmup=300", "--set", "sampler.draws=1500")
# The command, with checkpoints close enough together for a short run to have many.
SSTNET = """
from sstnet import cli
from sstnet.fitting import chains
assert chains._CHECKPOINT_SECONDS
chains._CHECKPOINT_SECONDS = 0.05
cli.main()
"""
PATIENCE_SECONDS = 300


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = write_study(tmp_path_factory.mktemp("survival"))
    assert (
        command("fit", path, "--out", path.parent / "unbroken", "--workers", 1, *LONG).status == 0
    )
    return path


@contextmanager
def started(*arguments):
    """Python in a process group of its own, which never outlives the test."""
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, process=None):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert process is None or process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def checkpoints(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("checkpoints/[!.]*chain*")}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_ctrl_c_a_second_run_and_kill_9_lose_nothing_and_leave_no_worker(study, tmp_path):
    arguments = ("fit", study, "--out", tmp_path, *LONG)
    for interrupt in (True, False):
        before = checkpoints(tmp_path)
        with started("-c", SSTNET, *arguments, "--workers", 2) as process:
            wait_until(lambda before=before: checkpoints(tmp_path) != before, process)
            workers = psutil.Process(process.pid).children(recursive=True)
            assert len(workers) >= 2
            if interrupt:
                os.killpg(process.pid, signal.SIGINT)  # as a terminal does
                error = process.communicate(timeout=PATIENCE_SECONDS)[1]
                assert process.returncode == 130
                assert "the same command resumes" in error
                assert "Traceback" not in error
            else:
                process.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
                second = command(*arguments, "--workers", 1)
                assert second.status == 2
                assert "Another sstnet run is using" in second.err
                process.kill()
            wait_until(lambda workers=workers: all(map(is_gone, workers)))
        assert not (tmp_path / "posterior.nc").exists()

    status, _, progress = command(*arguments, "--workers", 1)
    assert status == 0
    assert "Cube: up to date" in progress
    assert "Resuming" in progress
    assert_same_draws(tmp_path, study.parent / "unbroken")
    assert not list(tmp_path.rglob(".partial-*"))


@pytest.mark.slow
def test_a_write_that_finds_no_room_leaves_the_earlier_result(study):
    out = study.parent / "unbroken"
    before = contents(out)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    change = ("--set", "graph.threshold=0.9", "--workers", 1)
    with started("-Bc", limit + SSTNET, "fit", study, "--out", out, *LONG, *change) as process:
        error = process.communicate(timeout=PATIENCE_SECONDS)[1]
    assert process.returncode == 2
    assert f"Could not write {out / 'posterior.nc'}" in error
    assert "Traceback" not in error
    assert contents(out) == before


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws_even_when_a_worker_is_killed(study, tmp_path):
    distributed = pytest.importorskip("distributed")

    cluster = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address=None
    )
    address = cluster.scheduler_address
    worker = ("-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", 1)
    worker += ("--no-nanny", "--no-dashboard", "--local-directory", tmp_path)
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    arguments = ("fit", study, *LONG, "--scheduler", address, "--out")
    with cluster, started(*worker) as victim, started(*worker):
        wait_until(lambda: len(cluster.scheduler.workers) == 2, victim)
        assert command(*arguments, whole).status == 0
        with started("-c", SSTNET, *arguments, broken) as process:
            wait_until(lambda: len(checkpoints(broken)) == 2, process)
            victim.kill()
            assert not (broken / "posterior.nc").exists()
            error = process.communicate(timeout=PATIENCE_SECONDS)[1]
        assert process.returncode == 0, error
        assert len(cluster.scheduler.workers) == 1
    assert_same_draws(whole, study.parent / "unbroken")
    assert_same_draws(broken, study.parent / "unbroken")
