import os
from contextlib import closing
from threading import Timer

import pytest
from helpers import ar1, files

import abmfit
from abmfit.cluster import Needs, open_executor
from abmfit.cluster.chunks import DRIVER_SECONDS, Chunker, Cost
from abmfit.cluster.cores import usable_cores, usable_memory
from abmfit.kernels.errors import InputError


def place(shared, items):
    import ray

    return os.environ["OMP_NUM_THREADS"], ray.get_runtime_context().get_assigned_resources()


def sweep(**needs):
    return abmfit.sweep(
        model={"use": ar1, **needs},
        parameters={"rho": {"choices": [0.1, 0.5]}},
        runs=2,
        executor="threads",
        out="out",
        progress=False,
    )


def test_needs_lower_the_default_number_of_threads():
    for needs in (Needs(cpus=usable_cores()), Needs(memory=usable_memory() * 2 // 3)):
        assert open_executor("threads", needs=needs).workers == 1
        assert open_executor("threads", 3, needs=needs).workers == 3


def test_a_study_resumes_with_other_needs():
    sweep()
    before = files("out")
    sweep(cpus=usable_cores(), memory="10MB")
    assert files("out") == before


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        ({"cpus": 4000}, "this machine has"),
        ({"memory": "90TB"}, "this machine has"),
        ({"cpus": 10**5}, "over the limit"),
        ({"memory": "900TB"}, "over the limit"),
        ({"memory": 2}, "with its unit"),
        ({"memory": "plenty"}, "model.memory"),
    ],
)
def test_bad_needs_are_refused(needs, message):
    with pytest.raises(InputError, match=message):
        sweep(**needs)


def test_an_actor_gets_what_a_run_asks_for(ray):
    with closing(open_executor("ray", needs=Needs(2, 10**8))) as executor:
        [(_, (threads, resources))] = executor.spread(place, None, [range(1)])
        assert (executor.workers, threads) == (1, "2")
        assert resources == {"CPU": 2, "memory": 10**8}


@pytest.mark.parametrize("needs", [Needs(cpus=3), Needs(memory=10**15)])
def test_what_no_node_can_meet_is_refused(ray, needs):
    with (
        closing(open_executor("ray", needs=needs)) as executor,
        pytest.raises(InputError, match="largest Ray node has 2 CPUs"),
    ):
        list(executor.spread(place, None, [range(1)]))


def test_a_job_queues_behind_another_beyond_its_patience(ray, monkeypatch, caplog):
    monkeypatch.setattr("abmfit.cluster.actors.PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr("abmfit.cluster.actors.QUIET_SECONDS", 0.1)
    first, second = (open_executor("ray", needs=Needs(cpus=2)) for _ in range(2))
    with closing(first), closing(second):
        list(first.spread(place, None, [range(1)]))
        caplog.clear()
        assert second.workers == 1
        (ending := Timer(1.5, first.close)).start()
        assert len(list(second.spread(place, None, [range(1)]))) == 1
        ending.join()
    assert "Waiting for room" in caplog.text


def test_chunks_grow_so_that_one_driver_feeds_a_thousand_workers():
    cost = Cost()
    cost.record(10**6, 1000)
    chunker, chunks = Chunker([range(10**8)], cost, None), 0
    while chunker.left:
        chunker.take(1000)
        chunks += 1
    assert chunks * DRIVER_SECONDS < 10**8 * cost.per_item / 1000
