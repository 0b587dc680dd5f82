"""Takes word of a slow run from a busy Ray actor to its driver, through Ray's own store of keys."""

import json
import uuid
from contextlib import suppress

from abmfit.cluster.ray_internals import collect, post
from abmfit.kernels.engines.stragglers import ANNOUNCER, Straggler


def forward_to(mailbox: str) -> None:
    def send(found: Straggler) -> None:
        with suppress(Exception):  # the cluster may be going
            post(f"{mailbox}/{uuid.uuid4().hex}", json.dumps(found))

    ANNOUNCER.hear = send


def announce_from(mailbox: str) -> None:
    for content in collect(mailbox):
        ANNOUNCER.hear(Straggler(*json.loads(content)))
