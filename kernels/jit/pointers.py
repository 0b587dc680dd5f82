"""Function pointers for compiled code, so that one loop serves every model and statistic."""

from typing import Any

from numba.core import types
from numba.core.typing import Signature
from numba.extending import intrinsic


def address(function: Any, signature: Signature) -> int:
    """Where `function` is in this process, once it is compiled or loaded for `signature`."""
    if signature.args not in function.overloads:
        function.compile(signature)
    compiled = function.overloads[signature.args]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def caller(signature: Signature, if_raised: int | None = None) -> Any:
    """A compiled `call(address, arguments)` for functions of this signature.

    An exception passes through it, unless `if_raised` gives a value to return in its place.
    """

    @intrinsic
    def call(typing: Any, pointer: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            convention = context.call_conv
            returned, taken = signature.return_type, signature.args
            kind = convention.get_function_type(returned, taken)
            function = builder.inttoptr(values[0], kind.as_pointer())
            passed = [
                context.cast(builder, builder.extract_value(values[1], place), given, wanted)
                for place, (given, wanted) in enumerate(zip(arguments, taken, strict=True))
            ]
            status, result = convention.call_function(builder, function, returned, taken, passed)
            if if_raised is not None:
                return builder.select(status.is_error, result.type(if_raised), result)
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
            return result

        return signature.return_type(types.int64, arguments), emit

    return call
