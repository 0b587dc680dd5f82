"""Takes word of a slow run from a busy Ray actor to its driver, through Ray's own store of keys."""

import json
import uuid
from contextlib import suppress

from abmfit.kernels.engines.stragglers import ANNOUNCER, Straggler

_NAMESPACE = "abmfit"


def forward_to(mailbox: str) -> None:
    from ray.experimental import internal_kv

    def send(found: Straggler) -> None:
        with suppress(Exception):  # the cluster may be going
            internal_kv._internal_kv_put(
                f"{mailbox}/{uuid.uuid4().hex}", json.dumps(found), namespace=_NAMESPACE
            )

    ANNOUNCER.hear = send


def announce_from(mailbox: str) -> None:
    from ray.experimental import internal_kv

    for key in internal_kv._internal_kv_list(mailbox, namespace=_NAMESPACE):
        content = internal_kv._internal_kv_get(key, namespace=_NAMESPACE)
        internal_kv._internal_kv_del(key, namespace=_NAMESPACE)
        ANNOUNCER.hear(Straggler(*json.loads(content)))
