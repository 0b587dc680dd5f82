"""Which cluster to talk to, and with which token."""

import os
from pathlib import Path

from abmfit.cluster.jobs.client import Jobs
from abmfit.cluster.jobs.link import Link
from abmfit.kernels.errors import InputError


def open_jobs(address: str | None) -> Jobs:
    """The cluster at `address`, or else Ray's variables', or else the one `cluster up` started."""
    named = address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS")
    if named and named not in ("auto", "local"):
        return Jobs(Link(named, _users_token()))
    from abmfit.cluster.service import running_cluster

    if cluster := running_cluster():
        return Jobs(Link(cluster.jobs_address, cluster.token))
    raise InputError(
        "No cluster is named, and none was started here. Pass --address http://HEAD:8265, set "
        "RAY_API_SERVER_ADDRESS, or run `abmfit cluster up`."
    )


def _users_token() -> str | None:
    """From the places that Ray reads, in its order."""
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    file = os.environ.get("RAY_AUTH_TOKEN_PATH")
    usual = Path.home() / ".ray" / "auth_token"
    if not file and not (os.environ.get("RAY_AUTH_MODE") == "token" and usual.is_file()):
        return None
    try:
        return Path(file or usual).read_text(errors="replace").strip()
    except OSError as error:
        raise InputError(
            f"The token file {file or usual} cannot be read: {error.strerror}. "
            "Correct RAY_AUTH_TOKEN_PATH."
        ) from None
