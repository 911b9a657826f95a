import threading
import time

import pytest
from braggplan.app.jobs import Jobs
from braggplan.engine.errors import InputError
from braggplan.engine.progress import Update


def endless(progress):
    while True:
        progress(Update("Working", 0.5))
        time.sleep(0.005)


def test_work_runs_on_a_worker_and_reports_in_the_windows_thread(jobs, settle):
    seen = []

    def work(progress):
        progress(Update("Half", 0.5))
        return {1: threading.current_thread()}

    def note(what):
        seen.append((what, threading.current_thread()))

    jobs.start("Job", work, note, update=note, ended=lambda: note("ended"))
    settle()
    (update, _), (result, _), (last, _) = seen
    assert (update.message, last) == ("Half", "ended")
    assert result[1] is not threading.main_thread()
    assert {thread for _, thread in seen} == {threading.main_thread()}


def test_the_newest_job_of_a_key_cancels_the_older(jobs, settle):
    results = []
    jobs.start("Old", endless, results.append, key="k", ended=lambda: results.append("ended"))
    jobs.start("New", lambda _: "new", results.append, key="k")
    settle()
    assert results == ["ended", "new"]


def test_a_result_that_arrives_after_cancel_is_dropped(jobs, settle):
    results, returned = [], threading.Event()
    job = jobs.start("Job", lambda _: returned.set(), results.append)
    assert returned.wait(60)
    job.cancel()
    settle()
    assert results == []


def test_side_work_does_not_wait_for_heavy_work(jobs, qtbot):
    results = []
    heavy = jobs.start("Heavy", endless)
    jobs.start("Side", lambda _: 1, results.append, side=True)
    qtbot.waitUntil(lambda: results == [1], timeout=60_000)
    assert jobs.foremost is heavy


@pytest.mark.parametrize(("error", "taken"), [(InputError("x"), True), (KeyError("x"), False)])
def test_an_owner_takes_a_users_mistake_but_never_a_bug(qtbot, error, taken):
    def work(progress):
        raise error

    jobs, owner, window = Jobs(), [], []
    jobs.failed.connect(window.append)
    jobs.start("Job", work, failed=owner.append)
    qtbot.waitUntil(lambda: not jobs.is_busy, timeout=60_000)
    jobs.close()
    assert (owner, window) == (([error], []) if taken else ([], [error]))


def test_closing_stops_the_work_and_calls_nothing_back(jobs, qtbot):
    calls = []
    jobs.start("Job", endless, calls.append, ended=lambda: calls.append("ended"))
    jobs.close()
    assert not jobs.start("Late", calls.append).is_active
    qtbot.wait(20)
    assert calls == [] and not jobs.is_busy
