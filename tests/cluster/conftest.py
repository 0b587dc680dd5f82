from contextlib import closing, nullcontext

import pytest

from abmfit.cluster import open_executor
from abmfit.cluster.driver import is_attached
from abmfit.cluster.local import local_ray


@pytest.fixture(scope="module")
def actors():
    with (
        nullcontext() if is_attached() else local_ray(2),
        closing(open_executor("ray", 1000)) as executor,
    ):
        yield executor
