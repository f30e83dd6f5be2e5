"""Work on several threads: in order, and with nothing left running after an error."""

import concurrent.futures.thread
import os
import threading

import numpy as np
import pytest
import samples

import jaxsurvey as jsv
from jaxsurvey.runtime import mapped_on_cores
from jaxsurvey.variance.fast import supplied_totals, terms


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)


@pytest.fixture
def in_chunks(monkeypatch):
    monkeypatch.setattr(terms, "_CHUNK", 16)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (240, 5))
    return jsv.Survey(samples.made_up(), replicate_weights=weights, replicate_type="sdr")


def test_a_thread_that_outlives_the_main_one_still_gets_its_results(monkeypatch):
    monkeypatch.setattr(concurrent.futures.thread, "_shutdown", True)
    assert list(mapped_on_cores(abs, range(0, -9, -1))) == list(range(9))


def test_an_interrupt_ends_the_workers_and_the_progress_bar(in_chunks, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(supplied_totals, "_totals", interrupted)
    before = set(threading.enumerate())
    with jsv.options(progress=True), pytest.raises(KeyboardInterrupt) as kept:
        in_chunks.mean("y")
    assert kept.tb and set(threading.enumerate()) <= before  # A notebook keeps the traceback.


def test_chunks_go_one_at_a_time_where_the_memory_holds_no_more(in_chunks, monkeypatch):
    seen, real = set(), supplied_totals._totals
    monkeypatch.setattr(
        supplied_totals, "_totals", lambda *x: seen.add(threading.get_ident()) or real(*x)
    )
    with jsv.options(memory="8kB"):
        found = in_chunks.mean(["x", "y"], by="g")
    assert seen == {threading.get_ident()}
    np.testing.assert_allclose(found.se, in_chunks.mean(["x", "y"], by="g").se, 1e-10)
    assert len(seen) > 1
