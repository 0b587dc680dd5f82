"""Writes a simulated panel in the shapes in which data are downloaded, with the keys that read it."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

SPELLINGS = {
    "Y": ["%Y", "%Y [YR%Y]", "X%Y", "%Y-12-31", "FY%Y"],
    "Q": ["%YQ%q", "%Y Q%q", "Q%q %Y", "%Y-Q%q", "%YK%q", "%Y-T%q", "%Yq%q"],
    "M": ["%YM%m", "%Y-%m", "%Y%m", "%b %Y", "%Y %B", "%Y-%m-01", "%YMM%m"],
    "D": ["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%Y-%m-%d 00:00:00+09:00"],
}
TOWNS = ["Alder", "Côte d'Or", "Korea, Rep.", "NA", "New Town"]


@dataclass
class Simulated:
    values: np.ndarray
    """[town, period], with NaN for a missing value."""
    periods: pd.PeriodIndex
    spelling: str
    delimiter: str
    is_backwards: bool

    @property
    def towns(self):
        return TOWNS[: len(self.values)]

    @property
    def times(self):
        return self.periods.strftime(self.spelling).tolist()

    def cell(self, town, period, missing=""):
        value = self.values[town, period]
        text = missing if np.isnan(value) else f"{value:.2f}"
        return text.replace(".", ",") if self.delimiter == ";" and text != missing else text

    @property
    def order(self):
        return range(len(self.periods))[:: -1 if self.is_backwards else 1]

    @property
    def cells(self):
        return [(town, period) for town in range(len(self.values)) for period in self.order]

    def write(self, rows, name="data.csv", *, pad=False):
        width = max(map(len, rows)) * pad
        quoted = [[f'"{it}"' if self.delimiter in it else it for it in row] for row in rows]
        lines = [self.delimiter.join(row + [""] * (width - len(row))) for row in quoted]
        Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return {"file": name, "block": "town", "time": "time", "value": "y", "dayfirst": True}

    def long_rows(self, missing=""):
        return [[self.towns[n], self.times[t], self.cell(n, t, missing)] for n, t in self.cells]

    def wide_rows(self, missing=""):
        return [
            [town, *(self.cell(n, t, missing) for t in self.order)]
            for n, town in enumerate(self.towns)
        ]

    @property
    def header(self):
        return [self.times[t] for t in self.order]

    def frame(self):
        rows = [(self.towns[n], self.times[t], self.values[n, t]) for n, t in self.cells]
        return pd.DataFrame(rows, columns=["town", "time", "y"])


def long_among_other_series(it):
    rows = [[*row, "wanted"] for row in it.long_rows("NA")] + [
        [*row[:2], "7", "other"] for row in it.long_rows()
    ]
    return it.write([["town", "time", "y", "series"], *rows]) | {"where": {"series": "wanted"}}


def long_with_a_preamble_and_a_footer(it):
    above = [["Simulated figures"], ["Updated", "2020-01-31"], []]
    below = [[], ["Source: simulated"], ["1", "A footnote"]]
    return it.write(
        [*above, ["town", "time", "y"], *it.long_rows(".."), *below], pad=it.is_backwards
    )


def long_with_row_names(it):
    rows = [[str(n + 1), *row] for n, row in enumerate(it.long_rows("NA"))]
    return it.write([["town", "time", "y"], *rows])


def second_of_two_tables(it):
    other = [[*row[:2], "1"] for row in it.long_rows()]
    header = ["town", "time", "y"]
    rows = [["Levels"], header, *other, [], ["Changes"], header, *it.long_rows()]
    return it.write(rows) | {"table": "changes"}


def wide_with_descriptions(it):
    rows = [[row[0], "ISO", "1", *row[1:]] for row in it.wide_rows("..")]
    rows = [["town", "iso3", "Lat", *it.header], *rows, [], ["Last updated: 01/02/2024"]]
    return it.write(rows, pad=True) | {"wide": "time"}


def wide_with_flags_and_a_compound_key(it):
    rows = [
        [f"PC,T{n}", *(f"{cell} {'bp'[: at % 3]}" for at, cell in enumerate(row[1:]))]
        for n, row in enumerate(it.wide_rows(":"))
    ]
    return it.write([["unit,town\\time", *it.header], *rows]) | {"wide": "time"}


def wide_with_two_variables_in_two_header_rows(it):
    blank = [""] * (len(it.header) - 1)
    rows = [[row[0], *["3"] * len(it.header), *row[1:]] for row in it.wide_rows("NA")]
    return it.write([["", "x", *blank, "y", *blank], ["town", *it.header * 2], *rows]) | {
        "wide": "time"
    }


def wide_with_rounds_in_the_names(it):
    names = [f"game.{t + 1}.player.{name}" for t in it.order for name in ("y", "payoff")]
    rows = [[row[0], *(each for cell in row[1:] for each in (cell, "9"))] for row in it.wide_rows()]
    return it.write([["town", *names], *rows]) | {"wide": "time"}


def a_column_for_each_town_under_three_header_rows(it):
    count = len(it.towns)
    rows = [[it.times[t], *(it.cell(n, t) for n in range(count)), *["5"] * count] for t in it.order]
    header = [
        ["Price", *["y"] * count, *["z"] * count],
        ["Ticker", *it.towns * 2],
        ["time", *[""] * 2 * count],
    ]
    return it.write([*header, *rows]) | {"wide": "block"}


def stacked_tables(it):
    rows = []
    for t in it.order:
        rows += [["s1", "1", "globals", "time", "n"], ["s1", "1", "globals", str(t + 1), "2"]]
        rows += [["s1", "1", "subjects", "time", "town", "y"]]
        rows += [
            ["s1", "1", "subjects", str(t + 1), town, it.cell(n, t, "NA")]
            for n, town in enumerate(it.towns)
        ]
    return it.write(rows)


def zipped_among_notes(it):
    keys = wide_with_descriptions(it)
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("Metadata_Town.csv", "town,region\n" + "Alder,North\n" * 500)
        archive.writestr("README.txt", "Simulated.")
        archive.write("data.csv")
    return keys | {"file": "data.zip"}


def json_records(it):
    records = [
        {"place": {"town": town}, "time": time, "y": None if np.isnan(y) else y}
        for town, time, y in it.frame().itertuples(index=False)
    ]
    keys = it.write([["unused"]], "data.json")
    Path("data.json").write_text(json.dumps([{"page": 1}, records]))
    return keys | {"block": "place.town"}


def a_sheet_after_its_notes(it):
    keys = it.write([["unused"]], "data.xlsx")
    with pd.ExcelWriter("data.xlsx") as book:
        pd.DataFrame({"Notes": ["Simulated"]}).to_excel(book, sheet_name="About", index=False)
        it.frame().to_excel(book, sheet_name="Data", startrow=2, index=False)
    return keys


SHAPES = [
    long_among_other_series,
    long_with_a_preamble_and_a_footer,
    long_with_row_names,
    second_of_two_tables,
    wide_with_descriptions,
    wide_with_flags_and_a_compound_key,
    wide_with_two_variables_in_two_header_rows,
    wide_with_rounds_in_the_names,
    a_column_for_each_town_under_three_header_rows,
    stacked_tables,
    zipped_among_notes,
    json_records,
    a_sheet_after_its_notes,
]
