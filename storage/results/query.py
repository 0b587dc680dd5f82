"""SQL over a results folder, with DuckDB."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from abmfit.kernels.errors import InputError, suggest
from abmfit.storage.results.store import Store

_ROWS_AT_ONCE = 10_000


def query_rows(store: Store, sql: str) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """Run SQL, and return the column names and an iterator of rows. No path enters the SQL."""
    import duckdb

    store.require_manifest()
    tables = store.table_names()
    with _explaining(tables):
        connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        for name in tables:
            if re.search(rf"\b({re.escape(name)}|show)\b", sql, re.IGNORECASE):
                connection.register(name, store.dataset(name))
        result = connection.execute(sql)
    if result is None or not result.description:
        raise InputError('The query is empty. Give one such as "from estimates".')

    def rows() -> Iterator[tuple[Any, ...]]:
        with _explaining(tables):
            while some := result.fetchmany(_ROWS_AT_ONCE):
                yield from some

    return [column[0] for column in result.description], rows()


@contextmanager
def _explaining(tables: list[str]) -> Iterator[None]:
    import duckdb

    try:
        yield
    except duckdb.Error as error:
        cause = str(error)
        if missing := re.search(r'Table with name "?(\w+)"? does not exist', cause):
            cause = f"there is no table {missing[1]!r}. {suggest(missing[1], tables)}"
        raise InputError(f"The query failed: {cause}") from None
