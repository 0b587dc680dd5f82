"""Finds the table in a delimited text file: its delimiter, header and footnotes. Cells stay text."""

import csv
import re
from collections import Counter
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from abmfit.kernels.model import ONLY_OUTPUT
from abmfit.storage.data.cells import MISSING, evident_decimal_mark
from abmfit.storage.data.limits import MOST_COLUMNS, refuse_past
from abmfit.storage.data.reading import Reading, folded

_SAMPLE_BYTES, _SAMPLE_LINES = 4_000_000, 300
_NO_DELIMITER = "\x1f"
_NUMBER = re.compile("[-+\u2212($€£]*[.,]?\\d[\\d.,'\\s]*([eE][-+]?\\d+)?[)%€]?")
_FOOTNOTE = re.compile(
    rb'"?(#(?![a-z/0]+[!?]?\W*$|n/a)|```|(source|note)s?\b[^,;\t\n]*:)', re.IGNORECASE
)
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
Rows = list[list[str]]


def read_text(content: bytes, reading: Reading) -> pa.Table:
    """Parse UTF-8 text as a table of strings. Raises `ValueError` if it holds no table."""
    if re.match(rb"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*\{)", content):
        raise ValueError("it holds JSON, HTML or XML")
    if content.startswith(b'"BehaviorSpace') and b"Spreadsheet version" in content[:200]:
        raise ValueError("it is BehaviorSpace's spreadsheet output, and its table output is needed")
    content = _without_footnotes(content, reading)
    lines = content[:_SAMPLE_BYTES].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    texts = [line.decode(errors="replace") for line in lines]
    delimiter, rows, header = _sniff(texts, reading)
    names = rows[header]
    refuse_past(MOST_COLUMNS, len(names), "columns", "it")
    if title := [text.strip() for text in texts[:header] if text.strip()]:
        reading.note(f"Skipped {len(title)} line(s) above the table, from {title[0][:60]!r}.")
    if _are_data(names) and not {*map(folded, reading.names)} & {*names}:
        names = [f"column{n + 1}" for n in range(len(names))] if names[1:] else [ONLY_OUTPUT]
        reading.note(f"The file has no header, so its columns are called {', '.join(names[:3])}.")
    else:
        header += 1
    below = [row for row in rows[header:] if any(row)]
    if below and all(len(row) == len(names) + 1 and not row[-1] for row in below):
        names = [*names, ""]
    cells = [cell for row in below for cell in row]
    shown = evident_decimal_mark(pa.array(cells, pa.string()))
    reading.likely_decimal = {";": shown, ",": "."}.get(delimiter, shown or ".")
    ambiguous = (re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells)
    if not (shown or reading.decimal or delimiter in ",;") and any(ambiguous):
        fix = reading.settle.format('decimal = ","')
        reading.note(f"Points were read as decimal marks. {fix} if they mark thousands.")
    body = memoryview(content)[sum(len(line) + 1 for line in lines[:header]) :]
    if delimiter == " ":
        body = memoryview(re.sub(rb'(?m)("[^"\n]*")|^ +| +$|( ) +', rb"\1\2", bytes(body)))
    return _tidy(_parse(body, names, delimiter, header), reading)


def _without_footnotes(content: bytes, reading: Reading) -> bytes:
    end = len(content)
    while (start := content.rfind(b"\n", 0, end)) > 0 and len(content) - start < 10_000:
        line = content[start + 1 : end].strip(b" \t,;")
        if line and not _FOOTNOTE.match(line):
            break
        if line:
            reading.note(f"Skipped the footnote {line[:60].decode(errors='replace')!r}.")
        end = start
    return content if end >= len(content) - 1 else content[: end + 1]


def _are_data(row: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, row)) and all(
        _NUMBER.fullmatch(cell) or cell.lower() in MISSING for cell in row
    )


def _split(lines: list[str], delimiter: str) -> Rows:
    cut = (line.strip() if delimiter == " " else line for line in lines)
    rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in cut)
    return [[cell.strip() for cell in row] for row in rows]


def _sniff(lines: list[str], reading: Reading) -> tuple[str, Rows, int]:
    """Detect the delimiter. Return it, the lines split by it, and the index of the first row."""
    wanted = {*map(folded, reading.names), "[run number]"}
    for delimiter in "\t;|, ":
        rows = _split(lines, delimiter)
        filled = [n for n, row in enumerate(rows) if any(row) and not lines[n].startswith("# ")]
        widths = Counter(len(rows[n]) for n in reversed(filled[len(filled) // 3 :]))
        if not widths or (width := widths.most_common(1)[0][0]) < 2:
            continue
        named = [len(wanted & {*map(folded, row)}) * (len(row) > 1) for row in rows]
        if max(named):
            return delimiter, rows, named.index(max(named))
        full = [n for n in filled if _is_full(rows[n], width) and not _is_title(rows, n)]
        if not full:
            continue
        above = [rows[n] for n in filled if n < full[0]]
        if _are_data(rows[full[0]]):
            if above and len(above[-1]) > 1:
                return delimiter, rows, rows.index(above[-1])
            if delimiter in ", " and (above or reading.decimal == ","):
                continue  # one column, with commas or spaces in its numbers
            if delimiter == "," and all(re.fullmatch(r"-?\d+,\d+", lines[n]) for n in full):
                fix = reading.settle.format('decimal = ","')
                raise ValueError(
                    f"{lines[full[0]]!r} may be one number or two. {fix}, or add a header"
                )
        return delimiter, rows, full[0]
    rows = _split(lines, _NO_DELIMITER)
    filled = [n for n, row in enumerate(rows) if any(row)]
    if not filled:
        raise ValueError("it is empty")
    first = next((n for n in filled if _are_data(rows[n])), 0)
    words = [n for n in filled if n < first and rows[n][0].lower() not in MISSING]
    named = [n for n in filled if folded(rows[n][0]) in wanted]
    return _NO_DELIMITER, rows, (named or words[-1:] or filled)[0]


def _is_full(row: list[str], width: int) -> bool:
    return len(row) == width and any(row[1:]) and 2 * row.count("") <= width


def _is_title(rows: Rows, line: int) -> bool:
    """Whether a line is followed by an empty line and then a header, as a title is."""
    below = rows[line + 1 :]
    next_filled = next(filter(any, below), None)
    return bool(next_filled and not any(below[0]) and not any(map(_NUMBER.fullmatch, next_filled)))


def _parse(body: memoryview, names: list[str], delimiter: str, lines_above: int) -> pa.Table:
    places = [str(place) for place in range(len(names))]
    ragged = []

    def judge(row: arrow_csv.InvalidRow) -> str:
        if not row.text.strip(delimiter + " \t"):
            return "skip"
        ragged.append(row)
        return "error"

    try:
        return arrow_csv.read_csv(
            pa.BufferReader(body or b"\n"),
            # Without threads, Arrow knows the number of a bad row.
            arrow_csv.ReadOptions(column_names=places, use_threads=False, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=judge,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(places, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        ).rename_columns(names)
    except pa.ArrowInvalid:
        if not ragged:
            raise
        row = ragged[0]
        raise ValueError(
            f"line {row.number + lines_above} has {row.actual_columns} cells where the header has "
            f"{len(names)}: {row.text[:80]!r}. Mend or remove that line"
        ) from None


def _tidy(table: pa.Table, reading: Reading) -> pa.Table:
    """Drops a total, empty rows and nameless empty columns. In a lone column an empty row is a gap."""
    named = enumerate(table.column_names)
    table = table.select([n for n, name in named if name or table[n].null_count < len(table)])
    if table.num_columns and len(table) > 2:
        last, above = str(table[0][-1]), table.slice(0, len(table) - 1)
        if _TOTAL.fullmatch(last) and above[0].index(last).as_py() < 0:
            reading.note(f"Skipped the last row, {last!r}.")
            table = above
    if not all(column.null_count for column in table.columns):
        return table
    filled = reduce(pc.or_, (column.is_valid() for column in table.columns))
    empty = len(table) - pc.sum(filled).as_py()
    if table.num_columns == 1:
        reading.note(f"Kept {empty:,} empty line(s) as missing values.")
        return table
    if empty:
        reading.note(f"Skipped {empty:,} empty row(s). Only data.time keeps a gap in their place.")
    return table.filter(filled) if empty else table
