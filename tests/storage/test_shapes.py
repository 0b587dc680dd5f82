from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from shapes import SHAPES, SPELLINGS, TOWNS, Simulated

from abmfit import InputError, read_data
from abmfit.storage.data.files import streaming, text


def read(content, **keys):
    Path("d.csv").write_text(content, encoding="utf-8")
    return read_data("d.csv", **keys)


def values(content, **keys):
    return [None if np.isnan(it) else it for it in read(content, **keys).frame.iloc[:, -1]]


@st.composite
def panels(draw):
    frequency = draw(st.sampled_from(list(SPELLINGS)))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = rng.integers(2, len(TOWNS) + 1), rng.integers(5, 16)
    cells = rng.normal(0, 10.0 ** rng.integers(4), shape).round(2)
    cells[rng.random(shape) < 0.15] = np.nan
    periods = pd.period_range(
        pd.Period("1999-01-01", frequency) + int(rng.integers(40)), periods=shape[1]
    )
    return Simulated(
        cells,
        periods,
        str(rng.choice(SPELLINGS[frequency])),
        ",;\t"[rng.integers(3)],
        rng.random() < 0.5,
    )


@pytest.mark.parametrize("shape", SHAPES)
@settings(suppress_health_check=list(HealthCheck), max_examples=20)
@given(panel=panels())
def test_a_random_panel_is_read_back_from_every_shape(shape, panel):
    found = read_data(**shape(panel))
    np.testing.assert_array_equal(
        found.frame.y.to_numpy().reshape(panel.values.shape), panel.values
    )
    assert found.frame.period.max() == len(panel.periods)


@pytest.mark.parametrize("shape", SHAPES[:5])
def test_a_large_file_read_in_pieces_gives_what_a_small_one_does(shape, monkeypatch):
    cells = np.random.default_rng(0).normal(size=(5, 150)).round(2)
    panel = Simulated(cells, pd.period_range("1990-01", periods=150, freq="M"), "%Y-%m", ",", False)
    monkeypatch.setattr(text, "SMALL_BYTES", 0)
    monkeypatch.setattr(streaming, "PIECE_BYTES", 1000)
    assert read_data(**shape(panel)).frame.y.tolist() == cells.ravel().tolist()


def test_one_country_of_a_large_file_is_all_that_is_held(monkeypatch):
    rows = "".join(f'"land\n{n // 100}",{n % 100},{n}\n' for n in range(400_000))
    Path("d.csv").write_text("country,t,y\n" + rows + "Source: simulated\n")
    held, parsed = [], streaming._parsed
    monkeypatch.setattr(streaming, "PIECE_BYTES", 1 << 16)
    monkeypatch.setattr(
        streaming,
        "_parsed",
        lambda *it, **keys: held.append(pa.total_allocated_bytes()) or parsed(*it, **keys),
    )
    found = read_data("d.csv", time="t", value="y", where={"country": "land 70"})
    assert found.frame.y.tolist() == list(range(7000, 7100))
    assert len(held) > 100 and max(held) - held[0] < len(rows) / 10


def test_a_row_is_never_taken_for_the_header():
    table = "country,2001,2002,2003\nAvalon,1.5,2.5,3.5\n\nBorduria,12.1,11.4,13.9\n\nCarpania,7.1,7.2,7.3\n"
    assert values(table, wide="time", time="year", value="Borduria") == [12.1, 11.4, 13.9]
    both = read(table, wide="time", time="year", value={"b": "Borduria", "a": "Avalon"}).frame
    assert (both.b[0], both.a[0]) == (12.1, 1.5)
    with pytest.raises(InputError, match="has no column 'Borduria'"):
        read(table, value="Borduria")


def test_rows_that_describe_a_series_are_its_header():
    table = "Title,Widgets\nCDID,WXYZ\nMultiplier,1000\nNotes,\n2019,46\n2019 Q1,10\n2019 Q2,11\nMean,3\n"
    assert values(table, time="CDID", value="WXYZ", frequency="quarterly") == [10, 11]
    assert values(table, time="Title", value="Widgets", step="1 year") == [46]
    with pytest.raises(InputError, match=r"mixes years, quarters. Set data.frequency"):
        read(table, time="CDID", value="WXYZ")


def test_a_cell_that_stands_over_several_columns_means_the_one_that_it_ends():
    table = ",,Excess\n,Plain,ratio\nt,ratio,yield\n1,5,0.1\n2,6,0.2\n"
    assert values(table, time="t", value="ratio") == [5, 6]


def test_a_year_in_a_column_and_months_in_the_headers():
    table = "Year,Jan,Feb,Mar,Annual\n2001,1,2,3,2\n2002,4,5,***,4.5\n"
    found = values(table, wide="time", time=["Year", "month"], value="y")
    assert found == [1, 2, 3, *[None] * 9, 4, 5, None]
    above = ",2001,,,,2002\nLine,Q1,Q2,Q3,Q4,Q1\nGDP,1,2,3,4,5\nTax,6,7,8,9,0\n"
    assert values(above, wide="time", time="t", value="GDP") == [1, 2, 3, 4, 5]


def test_the_first_of_several_like_tables_comes_with_a_warning():
    tables = (
        "Monthly\n,Alpha\n200111,1.25\n200112,2.5\n\nYearly\n,Alpha\n2001,9.5\n\nCopyright 2003\n"
    )
    assert "Set data.table" in read(tables, time="column1", value="Alpha").warnings[0]
    assert values(tables, value="Alpha", table=2) == [9.5]


@pytest.mark.parametrize("bad", ["a,1,yes", "a,one,5", "a,1"])
@pytest.mark.parametrize("place", range(3))
def test_a_bad_row_is_refused_wherever_it_is(bad, place):
    rows = ["a,2,1.5", "a,3,2.5"]
    with pytest.raises(InputError, match=r"yes|one|2 cells"):
        read(
            "\n".join(["g,t,y", *rows[:place], bad, *rows[place:]]), block="g", time="t", value="y"
        )


def test_where_compares_and_never_runs_its_values():
    table = "k,code,y\nx' OR 1=1 --,007,1\nA,7,2\na,8,3\n,9,4\n"
    assert values(table, value="y", where={"k": "x' OR 1=1 --"}) == [1]
    assert values(table, value="y", where={"code": 7}) == [1, 2]
    assert values(table, value="y", where={"code": "7"}) == [2]
    assert values(table, value="y", where={"k": ["", "A"]}) == [2, 4]
    assert "another letter case" in read(table, value="y", where={"k": "A"}).warnings[0]
    with pytest.raises(InputError, match=r"has no value '\.\*'"):
        read(table, value="y", where={"k": ".*"})
    with pytest.raises(InputError, match="no row has them all"):
        read(table, value="y", where={"k": "A", "code": 9})


def test_an_error_names_the_row_of_the_file_after_others_are_left_out():
    with pytest.raises(InputError, match="data row 4: column 'y' holds 'oops'"):
        read(
            "k,t,y\na,1,bad\nb,1,bad\nb,2,1\nb,3,oops\n",
            time="t",
            value="y",
            where={"k": "b"},
            between=[2, ""],
        )
    with pytest.raises(InputError, match=r"They differ in 'k' \(a, b\)"):
        read("k,t,y\na,1,1\nb,1,2\n", time="t", value="y")


def test_codes_for_missing_values_and_for_zero():
    table = "t;y\n1;-99,99\n2;-\n3;...\n4;<1\n5;2,5\n"
    keys = {"time": "t", "value": "y", "replace": {"<1": 0.5}}
    assert [it[:9] for it in read(table, **keys).warnings] == ["1 dash(es", "Column 'y"]
    keys = {**keys, "replace": {"-": 0, "<1": 0.5}, "missing": -99.99}
    assert values(table, **keys) == [None, 0, None, 0.5, 2.5]
    with pytest.raises(InputError, match="'5k', not a number"):
        read("t,y\n1,5k\n2,3\n", time="t", value="y")


@pytest.mark.parametrize(
    "labels",
    [
        ["0-4", "5-14", "15-64", "65+"],
        ["Y_LT5", "Y5-9", "Y10-14", "Y_GE85"],
        ["Under 5 years", "5 to 9 years", "10 to 14 years", "Unknown"],
        ["<$10,000", "$10,000-$49,999", "$50,000-$149,999", "$150,000+"],
        ["decile 1", "decile 2", "decile 10"],
    ],
)
def test_bands_go_by_their_numbers(labels):
    frame = pd.DataFrame({"age": labels, "t": 1, "y": range(len(labels))})[::-1]
    assert read_data(frame, unit="age", time="t", value="y").frame.unit.tolist() == labels


def test_an_order_is_stated_or_is_an_ordered_categorys():
    levels = ["low", "middle", "high"]
    frame = pd.DataFrame({"u": levels, "y": 1.0})
    assert read_data(frame, unit="u", value="y", order=levels).frame.unit.tolist() == levels
    frame["u"] = pd.Categorical(levels, levels, ordered=True)
    assert read_data(frame, unit="u", value="y").frame.unit.tolist() == levels
    with pytest.raises(InputError, match="it lacks 'high'"):
        read_data(frame, unit="u", value="y", order=levels[:2])


def test_labels_that_differ_in_case_are_one_unless_they_overlap():
    keys = {"block": "g", "time": "t", "value": "y"}
    found = read("g,t,y\nMor\u00e9,1,1\nMore\u0301,2,2\nAlder,1,3\nALDER,2,4\nAlder,3,5\n", **keys)
    assert found.frame.block.tolist() == ["Alder"] * 3 + ["Mor\u00e9"] * 2
    assert "as one block" in found.warnings[0]
    apart = read("g,t,y\na,1,1\nA,1,2\n", **keys)
    assert (apart.frame.block.tolist(), "as separate blocks" in apart.warnings[0]) == (
        ["A", "a"],
        True,
    )
