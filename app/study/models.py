"""From the `[model]` table to a model."""

from pathlib import Path
from typing import Any

from abmfit.kernels import models
from abmfit.kernels.engines.python import FunctionModel
from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.model import Model
from abmfit.study.code import fetch, is_reference, locate
from abmfit.study.schema import ModelOptions
from abmfit.study.sources import Sources

_KEY = "model.use"


def load_model(options: ModelOptions, folder: Path) -> tuple[Model, str]:
    """The model, and the fingerprint of its source."""
    use = options.use
    if is_reference(use):
        origin, name = locate(use, folder, _KEY)
        model = _from_code(origin, name)
        if isinstance(origin, Sources):
            return model, fingerprint(origin.fingerprint(), name)
        return model, model.fingerprint()
    if isinstance(use, str) and use not in models.NAMES:
        raise InputError(
            f"{_KEY}: there is no built-in model {use!r}. {suggest(use, models.NAMES)} "
            'For a model of your own, write "file.py:function".'
        )
    model = models.built_in(use) if isinstance(use, str) else _as_model(use)
    return model, model.fingerprint()


def _from_code(origin: Sources | str, name: str) -> Model:
    """A worker loads the same files itself, so that whatever they hold need not be pickled."""
    model = _as_model(fetch(origin, name, _KEY))
    model.recipe = _from_code, (origin, name)
    return model


def _as_model(thing: Any) -> Model:
    if isinstance(thing, Model):
        return thing
    if not callable(thing):
        raise InputError(f"{_KEY} must be a name or a function, not {thing!r}.")
    return FunctionModel(thing)
