"""Ray's own autoscalers, the first and the second, with their fake nodes on this machine."""

import json
import os
import time
from contextlib import closing, contextmanager

import pytest
from jobs_api import until
from stock_ray import stock_head

from abmfit.cluster import Needs, demand, open_executor
from abmfit.cluster.connection import connect
from abmfit.kernels.errors import InputError

HEAD_ID = "f" * 51 + "00000"
SMALL_STORE = {"object_store_memory": 10**8}


@contextmanager
def growing(folder, version):
    kinds = {"ray.head.default": (1, 0), "small": (1, 2), "large": (2, 1)}
    plan = {
        "cluster_name": "test",
        "max_workers": 3,
        "idle_timeout_minutes": 0.1,
        "upscaling_speed": 1.0,
        "provider": {
            "type": "external",  # "fake_multinode" needs a file that Ray's wheels lack
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "use_node_id_as_ip": True,
            "launch_multiple": True,
            "head_node_id": HEAD_ID,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            name: {
                "resources": {"CPU": cpus, **SMALL_STORE},
                "node_config": {},
                "min_workers": 0,
                "max_workers": most,
            }
            for name, (cpus, most) in kinds.items()
        },
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{
            f"{it}_commands": []
            for it in (
                "initialization",
                "setup",
                "head_setup",
                "worker_setup",
                "head_start_ray",
                "worker_start_ray",
            )
        },
    }
    (folder / "plan.json").write_text(json.dumps(plan))
    variables = {
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "RAY_FAKE_CLUSTER": "1",
        "RAY_enable_autoscaler_v2": str(version - 1),
        "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
    }
    flags = "--include-dashboard=false", f"--autoscaling-config={folder / 'plan.json'}"
    with stock_head(*flags, variables=variables) as address, connect(address, None):
        yield


def cpus():
    import ray

    return sorted(it["Resources"].get("CPU", 0) for it in ray.nodes() if it["Alive"])


def nap(seconds, items):
    time.sleep(seconds * len(items))
    return os.getpid()


@pytest.mark.parametrize("version", [1, 2])
def test_it_grows_with_the_backlog_and_shrinks_when_idle(tmp_path, monkeypatch, version):
    monkeypatch.setattr(demand, "IDLE_SECONDS", 3)
    with growing(tmp_path, version), closing(open_executor("ray", 3)) as executor:
        list(executor.spread(nap, 0.1, [range(60)]))
        assert cpus() == [1]  # six seconds of work are worth no node

        workers = set()
        for _, worker in executor.spread(nap, 0.2, [range(1500)]):
            if len(workers := workers | {worker}) == 3:
                break
        assert len(workers) == sum(cpus()) == 3  # of the 5 that it could have

        until(lambda: cpus() == [1])  # though the executor is still open
        with closing(open_executor("ray")) as another:
            assert len(list(another.spread(nap, 0, [range(1)]))) == 1
        assert cpus() == [1]
        assert len(list(executor.spread(nap, 0, [range(1)]))) == 1

        with closing(open_executor("ray", needs=Needs(cpus=2))) as larger:
            assert len(list(larger.spread(nap, 0, [range(1)]))) == 1 and 2 in cpus()
        if version == 2:  # the first does not tell what it cannot supply
            with (
                closing(open_executor("ray", needs=Needs(cpus=3))) as too_large,
                pytest.raises(InputError, match="cpus = 3"),
            ):
                list(too_large.spread(nap, 0, [range(1)]))


@pytest.mark.parametrize("version", [1, 2])
def test_a_cluster_that_cannot_grow_refuses_what_no_node_holds(version):
    variables = {"RAY_enable_autoscaler_v2": str(version - 1), "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
    with stock_head("--include-dashboard=false", variables=variables) as address:
        time.sleep(3)  # for the autoscaler's first report
        with (
            closing(open_executor("ray", None, address, Needs(cpus=2))) as executor,
            pytest.raises(InputError, match="largest Ray node has 1 CPUs"),
        ):
            list(executor.spread(nap, 0, [range(1)]))
