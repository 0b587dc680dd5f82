"""Values as manifests, answers and `--json` hold them."""

import math
import os
from collections.abc import Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np


def plain(value: Any) -> Any:
    """`value` as JSON can hold it. A function or a frame is only named."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date | time | timedelta | UUID):
        return str(value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
