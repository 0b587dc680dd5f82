import pytest

from abmfit.cluster import demand
from abmfit.cluster.chunks import Chunker, Cost
from abmfit.cluster.cores import usable_cores, usable_memory
from abmfit.cluster.pool import Spread
from abmfit.cluster.slurm.allocation import in_seconds


def spread(items, per_item, batches=1, measured=10):
    cost = Cost()
    for _ in range(2):
        cost.record(max(1, round(measured / per_item)), max(measured, per_item))
    cost.batches = batches - 1
    return Spread(None, None, Chunker([range(items)], cost, None))


@pytest.mark.parametrize(
    ("work", "slots", "asked", "wanted"),
    [
        (spread(100, 0.1), 2, None, 2),  # ten seconds are worth no new node
        (spread(300, 1), 2, None, 10),  # thirty seconds for each
        (spread(10**5, 1), 0, None, 16),
        (spread(10**5, 1), 100, None, 200),
        (spread(10**5, 1), 2, 500, 500),
        (spread(10**5, 1), 100, 5, 5),
        (spread(3, 600), 100, None, 3),
        (spread(12, 1), 2, None, 2),
        (spread(12, 1, batches=50), 2, None, 12),  # a search that has gone on for long
        (spread(10**6, 0.001, measured=0.001), 2, None, 2),  # one item is no evidence
        (spread(500, 0.001), 1000, None, 10),  # more would wait for the driver
    ],
)
def test_workers_follow_the_backlog(work, slots, asked, wanted):
    assert demand.workers_wanted(work, slots, asked) == wanted


def test_a_first_run_that_is_slow_asks_for_more_before_it_ends(monkeypatch):
    work = Spread(None, None, Chunker([range(7)], Cost(), None), in_flight=1, began=100)
    for now, wanted in ((110, 1), (140, 8)):
        monkeypatch.setattr(demand, "monotonic", lambda now=now: now)
        assert demand.workers_wanted(work, 1, None) == wanted


def test_a_peak_is_held_through_short_pauses(monkeypatch):
    peak, found = demand.RecentPeak(), []
    for now, number in ((0, 8), (10, 3), (19, 0), (21, 0), (31, 0)):
        monkeypatch.setattr(demand, "monotonic", lambda now=now: now)
        found.append(peak.note(number))
    assert found == [8, 8, 8, 3, 0]


def test_every_executor_keeps_to_what_slurm_grants(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "300")
    assert (usable_cores(), usable_memory()) == (1, 300 * 2**20)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    assert usable_memory() == 500 * 2**20


def test_slurms_durations():
    assert [in_seconds(it) for it in ("0:59", "1:02:03", "2-00:00:01")] == [59, 3723, 172801]
