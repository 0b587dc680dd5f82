import os
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abmfit.cluster.chunks import Chunker, Cost, Costs
from abmfit.cluster.cores import usable_cores


def cut(todo, seconds_an_item, workers, cost=None, most=None):
    chunker, chunks = Chunker(todo, cost or Cost(), most), []
    while chunker.left:
        chunks.append(chunker.take(workers))
        chunker.cost.record(len(chunks[-1]), len(chunks[-1]) * seconds_an_item)
    return chunks


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.builds(range, st.integers(0, 99), st.integers(0, 300), st.integers(1, 3))),
    st.floats(0, 10),
    st.integers(1, 9),
    st.none() | st.integers(1, 50),
)
def test_chunks_cover_the_work_in_order(todo, seconds, workers, most):
    chunks = cut(todo, seconds, workers, most=most)
    assert [item for chunk in chunks for item in chunk] == [i for items in todo for i in items]
    for chunk in chunks:
        assert 1 <= len(chunk) <= (most or 300)
        assert any(set(chunk) <= set(items) for items in todo)


def test_chunks_of_billions_grow_from_one_and_shrink_at_the_end():
    sizes = [len(chunk) for chunk in cut([range(5 * 10**9)], 1e-7, workers=4)]
    assert sizes[:3] == [1, 8, 64]
    assert max(sizes) == pytest.approx(0.25 / 1e-7)
    assert max(sizes[-4:]) < max(sizes) / 10


def test_a_generation_of_cheap_points_gets_one_chunk_a_worker():
    def score(points, shared, items): ...

    costs, shared = Costs(), object()
    for generation in range(2):
        chunks = cut([range(40)], 0.00025, 2, costs.of(partial(score, generation), shared))
    assert chunks == [range(20), range(20, 40)]
    assert costs.of(score, object()).per_item is None


def test_compiling_is_forgotten():
    cost = Cost()
    cost.record(1, 5.0)
    cost.record(1, 0.001)
    assert cost.per_item == 0.001


def test_slow_chunks_queue_only_far_from_the_end():
    cost = Cost()
    assert not Chunker([range(100)], cost, None).may_queue(2)
    cost.record(1, 30.0)
    assert Chunker([range(100)], cost, None).may_queue(2)
    assert not Chunker([range(3)], cost, None).may_queue(2)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="cgroups are Linux's")
@pytest.mark.parametrize(("quota", "limited"), [("50000 100000", True), ("max 100000", False)])
def test_cores_follow_the_quota_of_a_parent_cgroup(tmp_path, quota, limited):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("0::/jobs/one\n")
    (tmp_path / "sys/fs/cgroup/jobs").mkdir(parents=True)
    (tmp_path / "sys/fs/cgroup/jobs/cpu.max").write_text(quota)
    assert usable_cores(tmp_path) == (1 if limited else len(os.sched_getaffinity(0)))
