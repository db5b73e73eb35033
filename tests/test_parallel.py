import queue
import threading

import pytest

from sstnet.parallel import Workers


@pytest.mark.slow
@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failed_job_stops_its_batch_and_leaves_the_workers_usable(failure):
    running, failed, outcomes = threading.Event(), threading.Event(), queue.Queue()

    def job(fails):
        if fails:
            running.wait()
            raise failure
        running.set()
        failed.wait()
        try:
            outcomes.put(workers.call(abs, -1))
        except InterruptedError:
            outcomes.put("stopped")

    with Workers(2) as workers:
        with pytest.raises(failure):
            workers.each(job, [True, False])
        failed.set()
        assert outcomes.get() == "stopped"
        assert workers.each(lambda number: workers.call(abs, number), [-2, 3]) == [2, 3]
