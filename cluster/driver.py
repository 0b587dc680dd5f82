"""Connects this process to Ray as a driver, and undoes Ray's changes to its global state."""

import faulthandler
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager


def is_attached() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def silenced() -> AbstractContextManager[None]:
    """Stop Ray from printing a worker's death on standard output, which it does despite `log_to_driver`."""
    from ray._private import worker

    return _overridden(worker, "print_to_stdstream", lambda *args, **kwargs: None)


@contextmanager
def _overridden(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def attached(address: str, *, loopback: bool, variables: Mapping[str, str]) -> Iterator[None]:
    """`ray.init(address)` for the length of the block, with `variables` set while it connects."""
    with ExitStack() as stack:
        with _process_preserved():
            import ray
            from ray._private import ray_constants

            # Ray reads these from the environment on import, which the user may have done already.
            constants = {
                "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,
                "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True,
            }
            if loopback:
                constants["ENABLE_RAY_CLUSTER"] = False
            for name, value in constants.items():
                stack.enter_context(_overridden(ray_constants, name, value))
            stack.enter_context(silenced())
            logger = logging.getLogger("ray")
            stack.callback(logger.setLevel, logger.level)
            stack.callback(_reread_settings)
            os.environ.update(variables)
            _reread_settings()
            stack.callback(ray.shutdown)
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False)
        yield


def _reread_settings() -> None:
    """Make Ray reread the authentication mode and token, which it caches on first use."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _process_preserved() -> Iterator[None]:
    """Restore the environment, the SIGTERM handler and `faulthandler` after the block."""
    environment = dict(os.environ)
    on_terminate = signal.getsignal(signal.SIGTERM)
    had_faulthandler = faulthandler.is_enabled()
    try:
        yield
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment.items() - os.environ.items())
        if not had_faulthandler:
            faulthandler.disable()
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)
