import importlib
import os
import signal
import socket
import sys
import threading
from contextlib import closing
from functools import partial

import pytest

from abmfit.cluster import Crash, InlineExecutor, open_executor
from abmfit.cluster.connection import _joined
from abmfit.kernels.errors import InputError, RunError


@pytest.fixture(params=["inline", "threads", "ray"])
def executor(request):
    if request.param == "ray":
        yield request.getfixturevalue("actors")
        return
    with closing(
        InlineExecutor() if request.param == "inline" else open_executor("threads", 2)
    ) as opened:
        yield opened


def scale(factor, items):
    return [factor * item for item in items]


def gather(chunks):
    return sorted(value for _, values in chunks for value in values)


def once(executor, job, shared=None):
    [(_, result)] = executor.spread(job, shared, [range(1)])
    return result


class OddError(Exception):
    def __init__(self, period, cause):
        super().__init__(f"period {period}: {cause}")


def test_every_item_is_run_once(executor):
    chunks = list(executor.spread(scale, 3, [range(500), range(0), range(900, 1000)], most=70))
    assert gather(chunks) == scale(3, [*range(500), *range(900, 1000)])
    assert all(len(items) <= 70 and values == scale(3, items) for items, values in chunks)


def test_spreads_nest_and_can_be_abandoned(executor):
    endless = executor.spread(scale, 1, [range(10**12)], most=100)
    next(endless)
    endless.close()
    outer = []
    for chunk in executor.spread(scale, 2, [range(60)], most=5):
        outer.append(chunk)
        factor = 1000 + chunk[0].start  # more shared objects than a worker keeps
        assert gather(executor.spread(scale, factor, [range(9)])) == scale(factor, range(9))
    assert gather(outer) == scale(2, range(60))


@pytest.mark.parametrize(
    "make", [partial(InputError, "bad"), partial(RunError, "lost"), partial(OddError, 3, "no")]
)
def test_an_exception_arrives_as_itself(executor, make):
    def fail(shared, items):
        raise make()

    with pytest.raises(make.func) as caught:
        once(executor, fail)
    assert type(caught.value) is make.func
    assert str(caught.value) == str(make())


def test_threads_run_side_by_side_and_close_does_not_wait():
    release, both = threading.Event(), threading.Barrier(2, timeout=30)

    def job(shared, items):
        both.wait()
        return items.start == 0 or release.wait(30)

    executor = open_executor("threads", 2)
    chunks = executor.spread(job, None, [range(2)])
    assert next(chunks) == (range(1), True)
    executor.close()
    with pytest.raises(RunError, match="closed"):
        next(chunks)
    release.set()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("thread",), "'threads'"), (("ray", 0), "1 or more"), (("threads", 1, "auto"), "Ray")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        open_executor(*arguments)


def test_a_wrong_address_is_refused():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match="Cannot reach"), _joined(address):
            pass
    with pytest.raises(InputError, match="not the address"), _joined(f"http://{address}"):
        pass


def test_workers_are_no_more_than_the_cpus_and_keep_to_one_thread(actors):
    import ray

    assert actors.workers == ray.cluster_resources()["CPU"]
    assert once(actors, lambda *_: os.environ["OPENBLAS_NUM_THREADS"]) == "1"


def test_shared_is_unpickled_once_an_actor(actors):
    class Marked:
        def __reduce__(self):
            return os.urandom, (16,)

    shared, seen = Marked(), set()
    for _ in range(3):
        chunks = actors.spread(lambda mark, _: (os.getpid(), mark), shared, [range(20)], most=2)
        seen |= {result for _, result in chunks}
    assert len(seen) == len({pid for pid, _ in seen})


def test_the_users_modules_travel_by_value(actors, tmp_path, monkeypatch):
    (tmp_path / "own_rules.py").write_text("RATE = 7\nclass Rule:\n    step = 2\n")
    (tmp_path / "own_model.py").write_text(
        "import numba, own_rules\nfrom own_rules import Rule\n"
        "@numba.njit\ndef grow(x):\n    return x * own_rules.RATE\n"
        "def job(shared, items):\n    return grow(shared) + Rule().step\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    job = importlib.import_module("own_model").job
    for name in ("own_model", "own_rules"):
        (tmp_path / f"{name}.py").unlink()
    assert once(actors, job, 3) == 23
    del sys.modules["own_model"], sys.modules["own_rules"]


def test_what_cannot_travel_is_explained(actors):
    class Missing:
        def __reduce__(self):
            return importlib.import_module, ("only_on_the_driver",)

    with pytest.raises(InputError, match="inside the model function"):
        once(actors, scale, (item for item in range(3)))
    with pytest.raises(RunError, match="only_on_the_driver"):
        once(actors, scale, Missing())


def test_only_the_item_that_always_kills_is_a_crash(actors, tmp_path, capfd):
    def job(marker, items):
        print("chatter")
        unlucky = 3 in items and not marker.exists()
        if unlucky:
            marker.touch()
        if unlucky or 17 in items:
            os.kill(os.getpid(), signal.SIGKILL)
        return list(items)

    chunks = list(actors.spread(job, tmp_path / "died", [range(40)]))
    assert [items for items, result in chunks if isinstance(result, Crash)] == [range(17, 18)]
    survivors = gather(chunk for chunk in chunks if not isinstance(chunk[1], Crash))
    assert survivors == [item for item in range(40) if item != 17]
    assert capfd.readouterr() == ("", "")
