"""An AgentPy model class, with what it records and reports as outputs."""

import sys
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from abmfit.kernels.engines.python import InterpretedModel, seeded_globals
from abmfit.kernels.engines.recorder import Recorder
from abmfit.kernels.errors import InputError
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import REQUIRED, Call

_HOW = "call self.record(...) in update(), or self.report(...) in end()"


def is_agentpy_class(thing: object) -> bool:
    base = getattr(sys.modules.get("agentpy"), "Model", ())
    return isinstance(thing, type) and issubclass(thing, base)


class AgentPyModel(InterpretedModel):
    takes_any_argument = True

    def __init__(self, kind: type, record: Mapping[str, str] = {}) -> None:
        self._kind, self._record, self.name = kind, record, kind.__name__
        self.defaults, self.code = {"length": REQUIRED}, kind

    def fingerprint(self) -> str:
        return fingerprint(self._kind)

    def check(self, call: Call, layout: Layout) -> None:
        if "seed" in call.names:
            raise InputError("Every run gets a seed of its own. Remove 'seed' from the study.")
        super().check(call, layout)

    def simulate(self, seed: BlockSeed, arguments: dict[str, Any]) -> Any:
        recorder = Recorder(self._record)
        with seeded_globals(seed):
            model = self._kind(
                {"steps": int(arguments["length"]), **arguments, "report_seed": False}
            )
            model.sim_setup(seed=seed.small)
            while model.running:
                model.sim_step()
                recorder.after_a_step(model)
            model.end()
        by_agent = defaultdict[tuple[str, int], list[Any]](list)
        for kind, logs in model._logs.items():
            for number, log in logs.items():
                for name in log.keys() - {"t"} if log is not model.log else ():
                    for step, value in zip(log["t"], log[name], strict=True):
                        by_agent[name, step].append(((kind, number), value))
        for name, values in model.log.items():
            for step, value in zip(model.log["t"], values, strict=True) if name != "t" else ():
                recorder.add(name, step, value)
        for (name, step), pairs in sorted(by_agent.items()):
            recorder.add_by_agent(name, step, pairs)
        for name, value in model.reporters.items():
            recorder.add(f"{name} reported" if name in model.log else name, 0, value)
        return recorder.recorded(model, _HOW)
