import os
from pathlib import Path

import pytest
from hypothesis import settings

from abmfit.cluster.local import local_ray

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

os.environ["ABMFIT_REPORT"] = "0"  # drawing is slow; the tests of reports ask for theirs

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


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_collection_modifyitems(items):
    """The tests of clusters take longest, so they go first and leave no worker idle at the end."""
    items.sort(key=lambda item: item.path.parent.name != "cluster")
