"""Every key of a study."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import ByteSize, Field, PrivateAttr, field_validator, model_validator

from abmfit.sweeps.bayes.options import PosteriorOptions
from abmfit.sweeps.designs import SweepOptions
from abmfit.sweeps.diagnostics.options import DiagnoseOptions
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.inference.bootstrap import BootstrapOptions
from abmfit.sweeps.options import Options
from abmfit.sweeps.search import SearchOptions
from abmfit.sweeps.sensitivity import SensitivityOptions
from abmfit.sweeps.simulation.pseudo_data import SimulateOptions
from abmfit.sweeps.space import Parameter
from abmfit.sweeps.validation.options import ValidateOptions
from abmfit.sweeps.whatif.options import WhatifOptions


class ModelOptions(Options):
    """The model, and the arguments that stay fixed."""

    use: Any = None
    """A built-in model's name, "file.py:function" or "package.module:function"."""
    settings: dict[str, Any] = {}
    """Arguments that are the same in every run."""
    command: list[str] | None = Field(default=None, min_length=1)
    """In place of `use`: a program and its arguments, with placeholders such as "{seed}"."""
    timeout: float = Field(default=3600, gt=0, le=1e9)
    """The seconds that one run of the command may take."""
    files: list[str] = []
    """Other files or folders that the model reads. They travel with it, and are fingerprinted."""
    cpus: int = Field(default=1, ge=1)
    """The CPUs to set aside for each run."""
    memory: ByteSize | None = None
    """The memory to set aside for each run, such as "2GB"."""

    @field_validator("memory", mode="before")
    @classmethod
    def _refuse_a_bare_number(cls, memory: Any) -> Any:
        if str(memory).replace(".", "").isdigit() and float(memory) < 1e6:
            raise ValueError('give an amount with its unit, such as "2GB" or "500MB".')
        return memory

    @field_validator("command", mode="before")
    @classmethod
    def _refuse_a_line(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError('no shell reads it, so list its words: ["Rscript", "model.R"].')
        return list(map(str, command)) if isinstance(command, list | tuple) else command

    @model_validator(mode="after")
    def _one_way_in(self) -> "ModelOptions":
        if (self.use is None) == (self.command is None):
            raise ValueError('give either use = "file.py:function" or command = ["program", ...].')
        if not self.command and self.timeout != type(self).model_fields["timeout"].default:
            raise ValueError("only a command has a timeout. Remove it.")
        return self


class DataOptions(Options):
    """The data, with a row for each observation, and which column plays which part."""

    file: Any = None
    """A path, relative to the study file."""
    value: str | list[str] | dict[str, str] | None = None
    """The observed column, several of them, or a table of model output = column."""
    block: str | None = None
    """The column of independent groups."""
    time: str | None = None
    """The column of periods. Without it, rows are in time order."""
    unit: str | None = None
    """The column of individuals within a block."""
    inputs: dict[str, str] = {}
    """A table of model argument = column."""
    history: int = Field(default=0, ge=0)
    """So many first periods are not fitted, but given to the model as its argument `history`."""
    wide: Literal["time", "unit", "block"] | None = None
    """What the headers are, in a table with a column for each period, unit or block."""
    sheet: str | None = None
    """The sheet, in a workbook that has several."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it in doubt."""
    dayfirst: bool | None = None
    """Whether 01/02/2024 is in February, where the file leaves it in doubt."""
    encoding: str | None = None
    """The code page of a file that is not Unicode, such as "cp1250"."""

    @field_validator("encoding")
    @classmethod
    def _refuse_an_unknown_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError('name an encoding such as "cp1252" or "utf-16".') from None
        return encoding

    @model_validator(mode="before")
    @classmethod
    def _accept_a_frame(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and "frame" in keys:
            return {**{key: keys[key] for key in keys if key != "frame"}, "file": keys["frame"]}
        return keys


class Rival(Options):
    """Another model of the same data."""

    model: ModelOptions
    """As `[model]`, or only what its `use` would be."""
    parameters: dict[str, Parameter]
    """As `[parameters]`."""

    @field_validator("model", mode="before")
    @classmethod
    def _accept_use_alone(cls, model: Any) -> Any:
        return model if isinstance(model, Mapping) else {"use": model}


class RaceOptions(Options):
    """The study's model against others, on blocks that none was fitted to."""

    rivals: dict[str, Rival] = {}
    """A table for each rival, under its name."""
    folds: int = Field(default=5, ge=2)
    """The blocks are dealt into so many folds, or one each if they are fewer."""

    @field_validator("rivals")
    @classmethod
    def _check_names(cls, rivals: dict[str, Rival]) -> dict[str, Rival]:
        for name in rivals:  # each names a folder
            is_alone = [other.lower() for other in rivals].count(name.lower()) == 1
            if not (is_alone and re.fullmatch(r"[A-Za-z][\w-]{0,59}", name, re.ASCII)):
                raise ValueError(
                    f"rename {name!r}. A name starts with a letter, has up to 60 letters, digits, "
                    "- or _, and differs from the others by more than case."
                )
        return rivals


class Study(Options):
    """A model, its parameters, perhaps data, and the options of each analysis."""

    seed: int = Field(default=1, ge=0)
    """Every random number derives from it."""
    runs: int = Field(default=50, ge=1)
    """Replications at each point."""
    summary: list[Any] | None = Field(default=None, min_length=1)
    """What is measured of each run: summaries by name, or your own as "file.py:function"."""
    burn_in: int = Field(default=0, ge=0)
    """Simulated periods to drop before any summary."""
    transform: Literal["log", "difference", "log_return", "abs"] | None = None
    """Applied to every series, simulated and observed, before the named summaries."""

    model: ModelOptions
    parameters: dict[str, Parameter] = {}
    """The model's arguments that vary, each under its name."""
    data: DataOptions | None = None
    fit: FitOptions = Field(default_factory=FitOptions)
    search: SearchOptions = Field(default_factory=SearchOptions)
    bootstrap: BootstrapOptions | None = None
    sweep: SweepOptions = Field(default_factory=SweepOptions)
    sensitivity: SensitivityOptions = Field(default_factory=SensitivityOptions)
    diagnose: DiagnoseOptions = Field(default_factory=DiagnoseOptions)
    validation: ValidateOptions = Field(default_factory=ValidateOptions, alias="validate")
    race: RaceOptions = Field(default_factory=RaceOptions)
    whatif: WhatifOptions = Field(default_factory=WhatifOptions)
    posterior: PosteriorOptions = Field(default_factory=PosteriorOptions)
    simulate: SimulateOptions = Field(default_factory=SimulateOptions)

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        """Where the files that the study names are looked for."""
        return self._folder

    @field_validator("summary", mode="before")
    @classmethod
    def _accept_one(cls, summary: Any) -> Any:
        return [summary] if isinstance(summary, str) or callable(summary) else summary
