import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import settings

from abmfit.cluster.local import local_ray

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

os.environ["ABMFIT_REPORT"] = "0"  # drawing is slow; the tests of reports ask for theirs
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["AWS_REQUEST_CHECKSUM_CALCULATION"] = "when_required"

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real data are not part of the project; see docs/development.md")
    return REAL_DATA


@pytest.fixture(scope="module")
def ray():
    """One Ray for a whole file, since each start takes seconds."""
    with local_ray(2):
        yield


@pytest.fixture
def s3(tmp_path):
    """A URI on a real S3 server, which keeps its objects as files under `served`."""
    (tmp_path / "served" / "bucket").mkdir(parents=True)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    rclone = Path(sys.executable).with_name("rclone")
    serve = [
        rclone,
        "serve",
        "s3",
        "served",
        "--addr",
        f"127.0.0.1:{port}",
        "--auth-key",
        "key,secret",
    ]
    server = subprocess.Popen(
        [*serve, "--config", os.devnull, "--cache-dir", "cache", "--log-file", "server.log"],
        start_new_session=True,
    )
    try:
        for _ in range(200):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield f"s3://key:secret@bucket/study?endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
    finally:
        os.killpg(server.pid, 9)
        server.wait()


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_collection_modifyitems(items):
    """The tests of clusters take longest, so they go first and leave no worker idle at the end."""
    items.sort(key=lambda item: item.path.parent.name != "cluster")
