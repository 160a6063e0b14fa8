"""Progress, on a clock that the tests move."""

import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import gridtoll as gt
from grids import triangle
from gridtoll.cli import terminal
from gridtoll.support import progress
from gridtoll.support.progress import Lines, Task, shown_by, tracking, unreported


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.delenv(progress.SWITCH)
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    return now


class Recorder:
    def __init__(self):
        self.tasks, self.endings, self.was_refreshed = [], [], threading.Event()

    def __call__(self, task):
        self.tasks.append(task)
        return self

    def refresh(self):
        self.was_refreshed.set()

    def close(self, *, is_finished):
        self.endings.append(is_finished)


@pytest.fixture
def shown(clock):
    with shown_by(recorder := Recorder()):
        yield recorder


def lines_of(seconds, clock, capsys, total=1000):
    """What a task of an even pace prints."""
    lines = Lines(task := Task("Dispatch", total, "hours"))
    for second in range(1, seconds):
        clock[0] = second
        task.report(1000 * second // seconds)
        lines.refresh()
    clock[0] = seconds
    lines.close(is_finished=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    return printed.err.splitlines()


def test_a_short_call_is_silent(clock, capsys):
    assert lines_of(25, clock, capsys) == []


def test_a_long_call_soon_gives_an_estimate(clock, capsys):
    first, *_, last = lines_of(200, clock, capsys)
    assert first == "gridtoll: Dispatch: 25 of 1,000 hours after 5 s, about 3 min left"
    assert last == "gridtoll: Dispatch: done in 3 min"


def test_a_night_takes_few_lines(clock, capsys):
    assert 10 < len(lines_of(36_000, clock, capsys)) < 40


def test_work_without_a_count_shows_the_time_so_far(clock, capsys):
    assert lines_of(40, clock, capsys, None)[0] == "gridtoll: Dispatch: 30 s so far"


def test_a_second_pass_has_its_own_estimate(clock):
    task = Task("Dispatch", 100, "hours")
    for clock[0], done in ((50, 100), (60, 0), (70, 25)):
        task.report(done)
    assert task.status() == "25 of 100 hours in pass 2 after 70 s, about 30 s left of this step"


def test_nested_calls_share_one_display(clock, shown):
    with tracking("Allocation", 10) as report:
        with tracking("Dispatch", 4) as inner:
            clock[0] = 6
            inner(1)
            (task,) = shown.tasks
            assert task.status() == "dispatch, 1 of 4 hours after 6 s, about 18 s left of this step"
        report(5)
        gt.dispatch(triangle())
        assert task.status() == "5 of 10 hours after 6 s, about 6 s left"
    assert shown.endings == [True]


def test_a_callback_or_the_switch_silences_all_within(shown, monkeypatch):
    seen = []
    gt.dispatch(triangle(), on_progress=seen.append)
    with unreported():
        gt.dispatch(triangle())
    monkeypatch.setenv(progress.SWITCH, "0")
    gt.dispatch(triangle())
    assert (seen[-1], shown.tasks) == (1, [])


def test_an_error_ends_the_display_and_its_thread(shown, monkeypatch):
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)

    @tracking("Auction")
    def interrupted():
        assert shown.was_refreshed.wait(60)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert shown.endings == [False]
    assert "gridtoll progress" not in [thread.name for thread in threading.enumerate()]


def test_each_thread_has_its_own_count(clock):
    together = threading.Barrier(3)

    def work(done):
        with shown_by(recorder := Recorder()), tracking("Dispatch", 9) as report:
            together.wait(60)
            report(done)
            together.wait(60)
        return [task.done for task in recorder.tasks]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, (1, 2, 3))) == [[1], [2], [3]]


def test_a_closed_stream_is_no_failure(clock, monkeypatch):
    (stream := io.StringIO()).close()
    lines = Lines(Task("Dispatch", None, "hours"))
    clock[0] = 40
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        lines.refresh()
        patch.setattr(sys, "stderr", later := io.StringIO())
        lines.close(is_finished=True)
    assert later.getvalue() == "gridtoll: Dispatch: done in 40 s\n"


def test_the_long_calls_count_all_their_work(shown):
    case = triangle()
    path = {"source_bus": ["A"], "sink_bus": ["C"]}
    market = gt.dispatch(case)
    gt.power_flow(case, market=market)
    gt.recover_shadow_prices(case, market.lmp)
    gt.auction(case, path | {"bid": ["b"], "max_mw": [1], "price": [1]}, hourly=True)
    gt.pay_rights(path | {"right": ["r"], "mw": [1]}, market)
    gt.value_paths(path, market)
    labels = ("Dispatch", "Power flow", "Recovery", "Auction", "Payouts", "Path values")
    assert [(own.label, own.done, own.total) for own in shown.tasks] == [
        (label, 1, 1) for label in labels
    ]


def test_a_terminal_gets_a_bar_with_the_time_left(clock, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    bar = terminal.Bar(task := Task("Dispatch", 10, "hours"))
    for clock[0], done in ((2, 1), (8, 4)):
        task.report(done)
        bar.refresh()
    assert "4 of 10 hours after 8 s, about 12 s left" in screen.getvalue()
    bar.close(is_finished=True)
    assert sys.stderr is screen
