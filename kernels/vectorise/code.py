"""The LLVM function that is being written, and what earlier attempts have learnt about the model."""

import collections
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from abmfit.kernels.translate.unit import UntranslatableError

CURRENT: ContextVar["Code"] = ContextVar("code")
here = CURRENT.get


class Facts(dict[Hashable, Any]):
    """An attempt assumes the narrowest types. If it has to widen one, another attempt follows."""

    changed = False

    def __init__(self) -> None:
        self.forms: dict[Hashable, Any] = {}
        """Of the variables that loops carry."""
        self._numbers: dict[Hashable, int] = {}

    def learn(self, key: Hashable, value: Any) -> None:
        if key not in self or self[key] != value:
            self[key], self.changed = value, True

    def code_of(self, text: str) -> int:
        """Its rank, so that codes compare as their texts do."""
        self.learn("texts", texts := sorted({*self.get("texts", ()), text}))
        return texts.index(text)

    def number(self, thing: Hashable) -> int:
        """The same in every attempt."""
        return self._numbers.setdefault(thing, len(self._numbers))


class Code:
    call: Callable[..., Any]
    """Calls a function of the model or of the library, or one of the library's by its name."""

    def __init__(self, context: Any, function: Any, facts: Facts, is_double: bool) -> None:
        self.context, self.function, self.facts, self.is_double = (
            context,
            function,
            facts,
            is_double,
        )
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(first := function.append_basic_block())
        self._entry.position_before(self._entry.branch(first))
        self.exit = function.append_basic_block()
        self.outcome = self.variable(cgutils.int32_t)
        self.failures: dict[tuple[type[Exception], str], Any] = {}
        self.mask: Any = None
        """The lanes that run, or None for all."""
        self.region: Any = None
        """The innermost code under a condition, while it may yet do without a branch."""
        self.guarded: set[Any] = set()
        """The blocks that are behind such a branch."""
        self.carried: list[Any] = []
        """The arrays and lists that the enclosing loops have brought from an earlier turn."""
        self.frames: list[Any] = []
        self.path: Hashable = None
        self.node: Hashable = None
        self.line = "", 0
        """The user's file and line."""
        self.refused: UntranslatableError | None = None
        """The first refusal. It stands only if the attempt learns nothing more."""
        self.is_beyond_explicit = False
        """Whether the model does something that the explicit form of `abmfit.lanes` cannot."""
        self.names_lanes = False
        self.forms_are_stale = False
        self._counts: dict[Hashable, int] = collections.Counter()
        self._made: dict[Hashable, Any] = {}

    def key(self, purpose: Hashable) -> int:
        """Names this place in the inlined program, alike in every attempt."""
        self._counts[place := (self.path, self.node, purpose)] += 1
        return self.facts.number((place, self._counts[place]))

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def variable(self, kind: Any) -> Any:
        """On the stack, and zero at first."""
        self._entry.store(kind(None), pointer := self._entry.alloca(kind))
        return pointer

    def block(self) -> Any:
        return self.function.append_basic_block()

    def external(self, name: str, returned: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(returned, [it.type for it in arguments])
        return self.builder.call(
            cgutils.get_or_insert_function(self.function.module, kind, name), arguments
        )

    def failure(self, error: type[Exception], text: str) -> Any:
        """The block that raises it. The runs are then made one at a time, to find the one at fault."""
        if (error, text) not in self.failures:
            self.failures[error, text] = self.block()
            failing = ir.IRBuilder(self.failures[error, text])
            failing.store(cgutils.int32_t(len(self.failures)), self.outcome)
            failing.branch(self.exit)
        return self.failures[error, text]

    def leave_if(self, condition: Any, target: Any) -> None:
        """For what hardly ever holds."""
        self.builder.cbranch(condition, target, rest := self.block()).set_weights([1, 9999])
        self.builder.position_at_end(rest)

    @contextmanager
    def setting(self, **values: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in values}
        vars(self).update(values)
        try:
            yield
        finally:
            vars(self).update(before)

    @contextmanager
    def unreachable(self) -> Iterator[None]:
        """For code that is written only to see the type of its result."""
        with self.setting(builder=ir.IRBuilder(self.block()), region=None):
            yield
            self.builder.unreachable()


def refusal(cause: str) -> UntranslatableError:
    return UntranslatableError(cause, *here().line)


def as_a_refusal(error: Exception) -> UntranslatableError:
    """A value of a kind that no step foresaw surfaces as one of Python's own errors."""
    if isinstance(error, UntranslatableError):
        return error
    found = refusal("this cannot run in lanes")
    found.__cause__ = error
    return found
