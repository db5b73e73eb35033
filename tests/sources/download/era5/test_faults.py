"""What goes wrong at the Climate Data Store: each fault is survived or explained."""

import logging
import time
import traceback

import pytest

from sstnet.errors import SstnetError
from sstnet.sources.source import check_source
from tests.sources.download.standin_cds import BOXES, POINTS, TOKEN
from tests.sources.download.standins import (
    assert_true_values,
    fetch,
    fetch_patiently,
    pieces,
    source,
    wanted,
)

THREE_YEARS = wanted(first="2001-11-01", last="2003-02-28")


def interrupt_while_queued(cds, monkeypatch, asked, **keys):
    def interrupt(seconds):
        raise KeyboardInterrupt

    cds.waits = 3
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(time, "sleep", interrupt)
        fetch(asked, **keys)
    cds.waits = 0


def test_two_jobs_at_once_with_their_states_on_show(cds, capsys):
    cds.waits = 2
    assert_true_values(fetch(THREE_YEARS, route="boxes"))
    assert cds.most_open == 2
    shown = capsys.readouterr()
    assert not shown.out
    for state in ("queued (job job-1)", "running (job job-3)", "[2/3 done]"):
        assert state in shown.err


@pytest.mark.parametrize("route", ["points", "boxes"])
def test_a_request_over_the_cost_limit_is_halved(cds, downloads, route):
    cds.cost_limit = 6 * 20
    assert_true_values(fetch(wanted(first="2004-01-01", last="2004-03-31"), route=route))
    assert len(pieces(downloads)) == 6


def test_halving_stops_at_one_day(cds):
    cds.cost_limit = 0
    with pytest.raises(SstnetError, match="even a single day as too costly"):
        fetch(THREE_YEARS, route="boxes")
    assert len(cds.submitted) < 15


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    ["failed", "rejected", "expired", "dismissed", "cut-once", "garbage", "short", "off-grid"],
)
def test_a_passing_fault_is_survived(cds, fault):
    cds.faults.append(fault)
    assert_true_values(fetch(route="boxes"))


@pytest.mark.parametrize("faults", [("expired", "failed"), ("failed", "dismissed")])
def test_a_lost_job_and_a_failed_one_each_have_a_retry(cds, faults):
    cds.faults.extend(faults)
    assert_true_values(fetch())
    assert [dataset for dataset, _ in cds.submitted] == [POINTS] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("failed", r"2002-01-01 to 2002-12-31: The job failed.*MARS returned no data"),
        ("rejected", r"queue at the Climate Data Store is full.*/requests"),
        ("expired", "no longer has the job"),
        ("cut", r"cut short: \d+ of \d+ bytes"),
        ("file-gone", "cut short: 0 of"),
        ("garbage", "is a damaged NetCDF file, so it was not kept"),
        ("short", "lacks 183 of its 365 days, the first being 2002-07-02"),
        ("wrong-cell", "not for the cells that were asked for"),
        ("off-grid", "not for the cells that were asked for"),
        ("impossible", "impossible value"),
    ],
)
def test_a_lasting_fault_is_explained_and_finished_pieces_stay(cds, downloads, fault, message):
    asked = wanted(first="2001-11-01", last="2002-12-31")
    cds.faults.extend([None] + [fault] * 20)
    with pytest.raises(SstnetError, match=message):
        fetch(asked, route="boxes")
    assert len(cds.submitted) <= 5
    assert [path.name[:17] for path in pieces(downloads)] == ["20011101-20011231"]
    assert not list(downloads.rglob(".partial*"))
    cds.faults.clear()
    cds.submitted.clear()
    for job in cds.jobs.values():
        job.fault = None if job.fault == "cut" else job.fault
    assert_true_values(fetch(asked, route="boxes"))
    assert all(request["year"] == ["2002"] for _, request in cds.submitted)


def test_the_point_that_comes_back_is_checked(cds, downloads):
    cds.faults.extend(["wrong-cell"] * 2)
    with pytest.raises(SstnetError, match=r"is for 10N 119\.75W, not"):
        fetch(route="points")
    assert not pieces(downloads)


@pytest.mark.parametrize("fault", ["cut-once", "ignores-range"])
def test_a_cut_transfer_resumes_or_starts_again(cds, fault):
    cds.faults.append(fault)
    assert_true_values(fetch(wanted(method="mean", step=25)))
    assert len(cds.submitted) == 1
    assert [headers["range"] for *_, headers in cds.log if "range" in headers] == ["bytes=1048576-"]


def test_a_full_queue_is_waited_for_with_one_job_at_a_time(cds, waits):
    cds.faults.extend([None, "rejected", "rejected", "rejected"])
    assert_true_values(fetch(THREE_YEARS, route="boxes", retries=3, retry_seconds=2))
    assert waits == [10, 20, 40]


def test_an_unaccepted_licence_gives_the_page_to_accept_it_on(cds):
    cds.licensed = False
    with pytest.raises(SstnetError, match=r"timeseries\?tab=download#manage-licences"):
        fetch()
    assert len(cds.submitted) == 1


def test_a_busy_server_is_given_the_time_that_it_asks_for(cds, waits):
    cds.outages.extend([(503, {}), (429, {"Retry-After": 45}), (502, {})])
    assert_true_values(fetch(retries=3, retry_seconds=2))
    assert waits == [2, 45, 8]
    assert len(cds.submitted) == 1


def test_retries_are_bounded(cds):
    cds.outages.extend([(503, {})] * 50)
    with pytest.raises(SstnetError, match="kept answering HTTP 503"):
        fetch(route="boxes", retries=3)
    assert len(cds.outages) == 46


@pytest.mark.parametrize("status", [502, 404])
def test_an_outage_while_polling_never_changes_the_route(cds, status):
    cds.poll_outages.extend([status] * 3)
    with pytest.raises(SstnetError, match=f"kept answering HTTP {status}"):
        fetch(THREE_YEARS)
    assert_true_values(fetch(THREE_YEARS))
    assert [dataset for dataset, _ in cds.submitted] == [POINTS]


def test_nor_does_an_outage_that_ends_jobs_or_hides_the_service(cds):
    cds.outages.append((404, {}))
    with pytest.raises(SstnetError, match="answered HTTP 404, and not as"):
        fetch()
    cds.faults.extend(["interrupted"] * 4)
    with pytest.raises(SstnetError, match=r"An outage.*Connection reset"):
        fetch()
    assert_true_values(fetch())
    assert {dataset for dataset, _ in cds.submitted} == {POINTS}


def test_leftover_boxes_do_not_hold_up_the_points_route(cds, monkeypatch):
    interrupt_while_queued(cds, monkeypatch, THREE_YEARS, route="boxes")
    cds.log.clear()
    assert_true_values(fetch(THREE_YEARS))
    assert [dataset for dataset, _ in cds.submitted] == [BOXES, BOXES, POINTS]
    assert not [path for _, path, _ in cds.log if "job-1" in path or "job-2" in path]


def test_a_disabled_dataset_is_left_for_the_other_and_not_blamed_on_the_token(cds):
    cds.disabled = {POINTS, BOXES}
    with pytest.raises(SstnetError, match=rf"disabled {BOXES} \(.*Closed for maintenance"):
        fetch()
    cds.disabled = {POINTS}
    assert_true_values(fetch())


@pytest.mark.parametrize(
    ("fault", "minutes"), [("outage", (25, 40)), ("queue", (25, 50)), ("poll", (150, 210))]
)
def test_by_default_retries_outlast_an_outage(cds, waits, capsys, fault, minutes):
    cds.outages.extend([(503, {})] * 99 * (fault == "outage"))
    cds.faults.extend(["rejected"] * 99 * (fault == "queue"))
    cds.poll_outages.extend([502] * 99 * (fault == "poll"))
    with pytest.raises(SstnetError, match=r"kept answering|is full"):
        fetch_patiently()
    assert minutes[0] < sum(waits) / 60 < minutes[1]
    assert capsys.readouterr().err.count("Retry") == len(waits)
    assert BOXES not in [dataset for dataset, _ in cds.submitted]


def test_by_default_a_finished_job_outlasts_an_outage_of_its_file(cds, waits):
    cds.file_outages.extend([503] * 60)
    assert_true_values(fetch_patiently())
    assert len(cds.submitted) == 1


def test_five_retries_that_are_asked_for_are_five(cds, waits):
    cds.poll_outages.extend([502] * 99)
    with pytest.raises(SstnetError, match="kept answering"):
        fetch_patiently(retries=5)
    assert waits == [2, 4, 8, 16, 32]


def test_a_server_that_cannot_be_reached(cds):
    cds.stop()
    with pytest.raises(SstnetError, match="Could not reach the Climate Data Store"):
        fetch()


def test_an_address_that_serves_something_else(cds, monkeypatch):
    monkeypatch.setenv("CDSAPI_URL", cds.origin)
    with pytest.raises(SstnetError, match="does not answer as the Climate Data Store does"):
        fetch()


def test_a_rerun_picks_up_queued_jobs_by_their_ids(cds, downloads, monkeypatch, capsys):
    interrupt_while_queued(cds, monkeypatch, THREE_YEARS, route="boxes")
    assert "2 queued already" in "".join(check_source(source(route="boxes"), THREE_YEARS))
    assert_true_values(fetch(THREE_YEARS, route="boxes"))
    assert [request["year"] for _, request in cds.submitted] == [["2001"], ["2002"], ["2003"]]
    assert "picked up job job-2" in capsys.readouterr().err
    assert not list(downloads.rglob("*.json"))


def test_halves_are_picked_up_too(cds, monkeypatch):
    cds.cost_limit = 6 * 31
    interrupt_while_queued(cds, monkeypatch, wanted(), route="boxes")
    assert_true_values(fetch(route="boxes"))
    assert len(cds.submitted) == 3


@pytest.mark.parametrize("loss", ["expired", "failed", "file-gone", "deleted", "record"])
def test_a_job_that_cannot_be_picked_up_is_asked_for_again(cds, downloads, monkeypatch, loss):
    interrupt_while_queued(cds, monkeypatch, wanted())
    if loss == "deleted":
        cds.jobs.clear()
    elif loss == "record":
        next(downloads.rglob("*.json")).write_bytes(b"\xff{")
    else:
        cds.jobs["job-1"].fault = loss
    assert_true_values(fetch(route="points", retries=0))
    assert len(cds.submitted) == 2


def test_a_refused_token_is_explained_without_being_shown(cds, monkeypatch):
    secret = "mistyped-" + TOKEN
    monkeypatch.setenv("CDSAPI_KEY", secret)
    with pytest.raises(SstnetError, match="did not accept the token in CDSAPI_KEY") as caught:
        fetch()
    with_locals = traceback.TracebackException.from_exception(caught.value, capture_locals=True)
    with_locals.stack.pop(0)  # this test's own frame
    assert secret not in "".join(with_locals.format())
    assert caught.value.__context__ is None


def test_the_token_goes_to_the_api_and_nowhere_else(cds, downloads, monkeypatch, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    cds.messages = [{"content": f"Your token {TOKEN} expires soon", "severity": "warning"}]
    interrupt_while_queued(cds, monkeypatch, wanted())
    stored = [path.read_bytes() for path in downloads.rglob("*.json")]
    series = fetch()
    stored += [path.read_bytes() for path in pieces(downloads)]
    assert len(stored) == 2
    assert not any(TOKEN.encode() in content for content in stored)
    shown = "".join(capfd.readouterr())
    assert "expires soon" in shown
    lines = check_source(source(), THREE_YEARS)
    assert TOKEN not in f"{shown}{caplog.text}{series.attrs}{lines}"
    for _, path, headers in cds.log:
        assert (TOKEN in f"{path}{headers}") == path.startswith("/api/")
