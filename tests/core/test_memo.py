"""The memo does each piece of work once, repeats its notes, and frees what is no longer needed."""

import gc
import weakref
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import erpkit
from erpkit.cache.store import Store
from erpkit.engine.memo import Memo
from erpkit.engine.work import Later, Taken, step
from erpkit.study.variants import Pipeline

CALLS, ALIVE = Counter(), weakref.WeakValueDictionary()
VARIANT = erpkit.Variant(0, {}, Pipeline())


@pytest.fixture(autouse=True)
def _fresh():
    CALLS.clear()
    ALIVE.clear()


@step("preprocess")
def start(value):
    CALLS["start"] += 1
    erpkit.note("started")
    ALIVE["start"] = array = np.full(40, float(value))
    return array


@step("preprocess")
def add(handed, amount, name):
    CALLS[name] += 1
    array = handed.value if handed.is_spare else handed.value.copy()
    array += amount
    ALIVE[name] = array
    return array


@step("estimator", shelf="totals")
def total(array):
    CALLS["total"] += 1
    return float(array[0])


@step("features")
def offer(fetch):
    return fetch


def chain(amounts):
    work = start(0)
    for length, amount in enumerate(amounts, 1):
        work = add(Taken(work), amount, tuple(amounts[:length]))
    return total(work)


def run(goals, store=None):
    with erpkit.scope(notes=(notes := [])):
        memo, values = Memo(store or Store()), []
        for goal in goals:
            memo.expect(goal)
        for goal in goals:
            values.append(memo.get(goal, VARIANT).value)
            memo.release(goal)
    return values, notes, memo


@given(st.lists(st.lists(st.sampled_from([1, 10, 100]), max_size=4), min_size=1, max_size=8))
def test_chains_in_any_order_share_all_they_can_and_spoil_nothing(chains):
    CALLS.clear()
    values, _, _memo = run([chain(amounts) for amounts in chains])
    assert values == [sum(amounts) for amounts in chains]
    assert CALLS.pop("total") == len(set(map(tuple, chains)))
    assert set(CALLS.values()) == {1}
    gc.collect(0)
    assert not ALIVE


def test_a_result_is_freed_as_soon_as_its_last_child_is_made():
    memo, goals = Memo(Store()), [chain([1]), chain([10]), chain([10])]
    for goal in goals:
        memo.expect(goal)
    memo.get(goals[0], VARIANT)
    assert set(ALIVE) == {"start"}
    memo.get(goals[1], VARIANT)
    assert not ALIVE


def test_a_result_from_disk_repeats_its_parents_notes_without_their_work(tmp_path):
    first = run([chain([1, 10])], Store(tmp_path))[:2]
    CALLS.clear()
    assert run([chain([1, 10])], Store(tmp_path))[:2] == first == ([11], [erpkit.Note("started")])
    assert not CALLS


def test_an_entry_whose_notes_are_lost_is_computed_again(tmp_path):
    run([chain([1])], Store(tmp_path))
    for path in tmp_path.glob("records/*"):
        path.unlink()
    assert run([chain([1])], Store(tmp_path))[1] == [erpkit.Note("started")]


def test_work_needed_later_runs_only_if_it_is_fetched_and_then_once():
    memo, goal = Memo(Store()), offer(Later(start(3)))
    memo.expect(goal)
    fetch = memo.get(goal, VARIANT).value
    assert not CALLS
    assert fetch()[0] == fetch()[0] == 3
    assert CALLS == {"start": 1}
    memo.release(goal)
    assert not ALIVE


@step("features", shelf="measures")
def fetches(fetch):
    return float(fetch()[0])


def test_the_notes_of_work_fetched_later_are_repeated_from_disk(tmp_path):
    for _ in "computed", "cached":
        assert run([fetches(Later(start(3)))], Store(tmp_path))[1] == [erpkit.Note("started")]
    assert CALLS == {"start": 1}


@pytest.mark.parametrize("forgoes", [False, True])
def test_a_step_that_forgoes_later_work_frees_what_only_that_needed(forgoes):
    @step("preprocess")
    def look(value, fetch):
        if forgoes:
            fetch.forgo()
        gc.collect()
        return "start" in ALIVE

    first = start(1)
    values, _, _ = run([look(total(first), Later(add(Taken(first), 1, "more")))])
    assert values == [not forgoes]
