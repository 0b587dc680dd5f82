"""How large a table may be. Each limit is checked before the memory is spent."""

from abmfit.kernels.errors import InputError

MOST_BYTES = 4_000_000_000
"""The largest file, on disk or unpacked."""
MOST_CELLS = MOST_BYTES // 8
"""The most cells in a Parquet table, or in a panel with its gaps."""
MOST_COLUMNS = 50_000
MOST_EXPANSION = 200
"""A compressed file may unpack to so many times its size, or to `ALWAYS_UNPACKED` bytes."""
ALWAYS_UNPACKED = 100_000_000


def refuse_past(limit: int, size: float, what: str, source: object) -> None:
    if size > limit:
        raise InputError(
            f"{source} has {size:,.0f} {what}, and the limit is {limit:,}. "
            "Keep only the rows and columns that the study needs."
        )


def refuse_zip_bomb(packed: int, unpacked: int, source: object) -> None:
    limit = min(MOST_BYTES, max(ALWAYS_UNPACKED, MOST_EXPANSION * packed))
    if unpacked > limit:
        raise InputError(
            f"{source} unpacks to more than {limit:,} bytes, the limit for a compressed file of "
            "its size. If it is sound, unpack it or save it as Parquet."
        )
