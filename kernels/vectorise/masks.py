"""Runs code in some of the lanes. An idle lane neither faults, nor writes, nor draws."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from abmfit.kernels.lanes.vector import WIDTH
from abmfit.kernels.vectorise.code import here
from abmfit.kernels.vectorise.numbers import LANES, PLAIN, Number, is_known, level_of, raw, select
from abmfit.kernels.vectorise.values import mapped

BITS = ir.IntType(WIDTH)


def active(condition: Any = True) -> Any:
    """The LLVM mask of the lanes that run and meet the condition."""
    mask = here().mask
    if condition is True and mask is not None:
        return mask
    own = raw(condition, bool, LANES)
    return own if mask is None else here().builder.and_(mask, own)


def _holds_anywhere(mask: Any) -> Any:
    builder = here().builder
    return builder.icmp_unsigned("!=", builder.bitcast(mask, BITS), BITS(0))


def some(condition: Any) -> Any:
    """Whether it holds in any lane that runs."""
    return (
        Number(bool, PLAIN, _holds_anywhere(active(condition)))
        if level_of(condition)
        else condition
    )


def most(count: Any) -> Any:
    """The largest among the lanes that run, and at least 0."""
    if not level_of(count):
        return count
    own, code = select(Number(bool, count.level, active()), count, 0).ir, here()
    found = code.external(
        f"llvm.vector.reduce.smax.v{WIDTH}{own.type.element}", own.type.element, own
    )
    return Number(int, PLAIN, code.builder.sext(found, cgutils.intp_t))


def under(condition: Any) -> AbstractContextManager[None]:
    return here().setting(mask=active(condition) if level_of(condition) else here().mask)


def fail_if(condition: Any, error: type[Exception], text: str) -> None:
    if condition is not False:
        file, line = here().line
        here().fail_if(
            raw(some(condition), bool, PLAIN), error, f"{text} ({Path(file).name}, line {line})"
        )


def when(condition: Any, body: Callable[[], Any]) -> Any:
    """Runs `body` if some lane meets the condition. If none does, what it would compute is zero."""
    if is_known(condition):
        return body() if condition else None
    code, builder = here(), here().builder
    with under(condition):
        test = _holds_anywhere(code.mask) if condition.level else raw(condition, bool, PLAIN)
        start, after, first = builder.block, code.block(), len(code.function.blocks)
        builder.cbranch(test, inside := code.block(), after)
        builder.position_at_end(inside)
        found = body()
    end, own = builder.block, set(code.function.blocks[first:])
    builder.branch(after)
    builder.position_at_end(after)
    escaped: dict[int, Number] = {}

    def escape(number: Number) -> Number:
        if getattr(number.ir, "parent", None) not in own:
            return number
        if id(number) not in escaped:
            phi = builder.phi(number.ir.type)
            phi.add_incoming(number.ir, end)
            phi.add_incoming(number.ir.type(None), start)
            escaped[id(number)] = replace(number, ir=phi)
        return escaped[id(number)]

    return mapped(escape, found)


def counter() -> tuple[Number, Callable[[], None]]:
    """Starts a loop. Gives the number of its turn, and the function that goes on to the next."""
    builder = here().builder
    start = builder.block
    builder.branch(head := here().block())
    builder.position_at_end(head)
    turn = builder.phi(cgutils.intp_t)
    turn.add_incoming(cgutils.intp_t(0), start)

    def go_round() -> None:
        turn.add_incoming(builder.add(turn, cgutils.intp_t(1), flags=["nsw", "nuw"]), builder.block)
        builder.branch(head)

    return Number(int, PLAIN, turn), go_round


def leave_unless(condition: Any) -> Any:
    """Gives the block that follows the loop."""
    code = here()
    code.builder.cbranch(
        raw(some(condition), bool, PLAIN), inside := code.block(), after := code.block()
    )
    code.builder.position_at_end(inside)
    return after


def for_each(
    shape: tuple[Any, ...], body: Callable[[tuple[Any, ...]], Any], outer: tuple[Any, ...] = ()
) -> None:
    """Runs `body` at each place of an array. An extent may differ between the lanes."""
    if not shape:
        body(outer)
        return
    turn, go_round = counter()
    after = leave_unless(inside := turn < shape[0])
    with under(inside):
        for_each(shape[1:], body, (*outer, turn))
    go_round()
    here().builder.position_at_end(after)
