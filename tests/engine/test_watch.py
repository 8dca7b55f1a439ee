import contextvars
from concurrent.futures import ThreadPoolExecutor

from engine.watch import Watcher, charge, charged, paced, repeating, watching


class Paces(Watcher):
    def __init__(self):
        self.heard = []

    def keep_pace(self, pace):
        self.heard.append((pace.done, pace.total, pace.helper_seconds))


def costing(seconds, count):
    for number in range(count):
        charge(seconds)
        yield number


def test_a_run_is_charged_for_its_parts_and_their_own_runs_but_not_for_its_reader():
    def outer():
        for _ in range(2):
            yield list(paced(costing(1.0, 2), 20, lambda _: 10))

    with watching(heard := Paces()):
        for _ in paced(outer(), 2, lambda _: 1):
            charge(100.0)
    assert heard.heard == [(10, 20, 1), (20, 20, 2), (1, 2, 2), (10, 20, 1), (20, 20, 2), (2, 2, 4)]


def test_a_helping_threads_time_is_charged(monkeypatch):
    monkeypatch.setattr("engine.watch.time.thread_time", iter([5.0, 7.0]).__next__)

    def parts():
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(contextvars.copy_context().run, charged, abs, -3).result()

    with watching(heard := Paces()):
        assert list(paced(parts(), 3, float)) == [3]
    assert heard.heard == [(3, 3, 2.0)]


def test_a_run_knows_how_often_work_like_it_will_be_done():
    times = []
    watcher = Watcher()
    watcher.keep_pace = lambda pace: times.append(pace.times)
    with watching(watcher):
        with repeating(3), repeating(0.5), repeating(2):
            list(paced(costing(1.0, 1), 1, lambda _: 1))
        list(paced(costing(1.0, 1), 1, lambda _: 1))
    assert times == [6, 1]


def test_a_run_that_is_dropped_closes_its_parts():
    parts = costing(1.0, 5)
    run = paced(parts, 5, lambda _: 1)
    next(run)
    run.close()
    assert next(parts, "closed") == "closed"
