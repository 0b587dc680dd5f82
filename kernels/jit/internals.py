"""numba's private parts that code outside this package needs, and the check of its version.

Only `kernels/jit/` reaches beyond numba's documented means of extension.
"""

import numba

from abmfit.kernels.errors import InputError

OLDEST, NEWEST = (0, 62), (0, 68)

if not OLDEST <= numba.version_info.short <= NEWEST:
    raise InputError(
        f"numba is {numba.__version__}, and abmfit extends its internals, which it knows from "
        f"0.{OLDEST[1]} to 0.{NEWEST[1]}. Run: pip install 'numba>=0.{OLDEST[1]},<0.{NEWEST[1] + 1}'"
    )

# ruff: noqa: E402
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype
from numba.np.random.generator_core import NumPyRandomGeneratorTypeModel

__all__ = [
    "NumPyRandomGeneratorTypeModel",
    "as_dtype",
    "cpu_target",
    "impl_ret_borrowed",
    "populate_array",
]
