import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _in_isolation():
    if "ABMFIT_ISOLATED" not in os.environ:
        pytest.skip("these start daemons, so they run under tests/deployed/isolated")
    os.environ["RAY_AUTH_MODE"] = "disabled"  # nothing else is on this network
