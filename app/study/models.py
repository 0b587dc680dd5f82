"""From the `[model]` table to a model."""

import os
from pathlib import Path
from typing import Any

from abmfit.kernels import models
from abmfit.kernels.engines.command import CommandModel
from abmfit.kernels.engines.mesa import MesaModel, is_mesa_class
from abmfit.kernels.engines.python import FunctionModel
from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.fingerprint import fingerprint, late_imports
from abmfit.kernels.model import Model
from abmfit.study.code import fetch, is_reference, locate
from abmfit.study.schema import ModelOptions
from abmfit.study.sources import Sources

_KEY = "model.use"


def load_model(options: ModelOptions, folder: Path) -> tuple[Model, str]:
    """The model, and the fingerprint of its source."""
    use, extra = options.use, _extra_files(options, folder)
    if options.command:
        sources = Sources(folder).including([*_named_files(options.command, folder), *extra])
        model = _from_command(sources, options.command, options.timeout)
        return model, fingerprint(model.fingerprint(), sources.fingerprint())
    if is_reference(use):
        origin, name = locate(use, folder, _KEY)
        if isinstance(origin, Sources):
            origin = origin.including(extra)
            return _from_code(origin, name), fingerprint(origin.fingerprint(), name)
        use = fetch(origin, name, _KEY)
    elif isinstance(use, str):
        if use not in models.NAMES:
            raise InputError(
                f"{_KEY}: there is no built-in model {use!r}. {suggest(use, models.NAMES)} "
                'For a model of your own, write "file.py:function".'
            )
        use = models.built_in(use)
    if isinstance(use, Model):
        return use, use.fingerprint()
    imported = (Sources.module_file(folder, module) for module in late_imports(use))
    sources = Sources(folder).including([*filter(None, imported), *extra])
    model = _from_object(sources, use)
    return model, fingerprint(model.fingerprint(), sources.fingerprint())


def _extra_files(options: ModelOptions, folder: Path) -> list[Path]:
    files: list[Path] = []
    for name in options.files:
        if not (path := folder / name).exists():
            raise InputError(
                f"model.files: there is no file {path}. Paths start from the study's folder."
            )
        inside = (each for each in path.rglob("*") if "__pycache__" not in each.parts)
        files += [path] if path.is_file() else filter(Path.is_file, inside)
    return files


def _named_files(command: list[str], folder: Path) -> list[Path]:
    """The files beside the study that are a word of the command, or follow its `=`."""
    names = {name for word in command for name in (word, word.partition("=")[2])}
    # Unlike Path's, this test allows for a word that is too long to be a file's name.
    return [folder / n for n in names if not Path(n).is_absolute() and os.path.isfile(folder / n)]  # noqa: PTH113


def _from_command(sources: Sources, command: list[str], seconds: float) -> Model:
    model = CommandModel(command, seconds, sources.on_this_machine())
    model.recipe = _from_command, (sources, command, seconds)
    return model


def _from_code(origin: Sources, name: str) -> Model:
    """A worker loads the same files itself, so that whatever they hold need not be pickled."""
    model = _as_model(fetch(origin, name, _KEY))
    model.recipe = _from_code, (origin, name)
    return model


def _from_object(sources: Sources, thing: Any) -> Model:
    if sources.files and (folder := sources.install()) != sources.folder:
        os.chdir(folder)  # a notebook's function has no `__file__` to find a worker's copies by
    model = _as_model(thing)
    model.recipe = _from_object, (sources, thing)
    return model


def _as_model(thing: Any) -> Model:
    if isinstance(thing, Model):
        return thing
    if not callable(thing):
        raise InputError(f"{_KEY} must be a name, a function or a Mesa class, not {thing!r}.")
    return MesaModel(thing) if is_mesa_class(thing) else FunctionModel(thing)
