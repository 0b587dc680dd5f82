import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from scipy.io import savemat

from abmfit import InputError, read_data

FRAME = pd.DataFrame({"t": [1.0, 2.0, 4.0], "y": [1.5, np.nan, 3.5]})
COLUMNS = {name: it.to_numpy() for name, it in FRAME.items()}
JSON_STAT = {
    "id": ["geo", "t"],
    "dimension": {
        "geo": {"category": {"label": {"XA": "Avalon"}}},
        "t": {"category": {"index": {"4": 2, "1": 0, "2": 1}}},
    },
    "value": {"0": 1.5, "2": 3.5},
}
WRITERS = {
    "Feather": FRAME.to_feather,
    "Parquet": FRAME.to_parquet,
    "Stata": FRAME.to_stata,
    "SPSS": lambda path: pyreadstat.write_sav(FRAME, path),
    "SAS": lambda path: pyreadstat.write_xport(FRAME, path),
    "MATLAB": lambda path: savemat(path, {"notes": "simulated", "data": COLUMNS}, appendmat=False),
    "R": lambda path: rdata.write_rds(path, FRAME, compression=None),
    "RData": lambda path: rdata.write_rda(path, {"other": FRAME[["t"]], "data": FRAME}),
    "JSON-stat": lambda path: Path(path).write_text(json.dumps(JSON_STAT)),
    "JSON lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
    **{
        f"JSON {it}": lambda path, it=it: FRAME.to_json(path, orient=it)
        for it in ("records", "columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_known_by_its_first_bytes(name):
    WRITERS[name]("data.csv")
    np.testing.assert_array_equal(
        read_data("data.csv", time="t", value="value" if name == "JSON-stat" else "y").frame.iloc[
            :, -1
        ],
        [1.5, np.nan, np.nan, 3.5],
    )


@pytest.mark.parametrize("name", list(WRITERS)[:7])
def test_a_damaged_file_is_named_by_its_format(name):
    WRITERS[name]("data")
    Path("data").write_bytes(Path("data").read_bytes()[:140])
    with pytest.raises(InputError, match=name) as refusal:
        read_data("data", time="t", value="y")
    assert "encoding" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (pickle.dumps(FRAME), "pickle"),
        (b"%PDF-1.7\n\xe2\xe3", "PDF"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"<html><table>", "HTML"),
        (np.random.default_rng(0).bytes(3000), "neither text nor"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_other_content_is_named_and_never_blamed_on_an_encoding(content, said):
    Path("data.csv").write_bytes(content)
    with pytest.raises(InputError, match=said) as refusal:
        read_data("data.csv")
    assert "encoding" not in str(refusal.value)


def test_a_missing_library_gives_the_install_command(monkeypatch):
    WRITERS["SPSS"]("data.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="pip install"):
        read_data("data.sav")


def test_the_dates_and_time_series_of_r():
    def r_object(values, **attributes):
        """In R's own plain-text serialisation."""

        def vector(items, flags=0):
            if isinstance(items[0], str):
                return [
                    16 + flags,
                    len(items),
                    *(it for text in items for it in (262153, len(text), text)),
                ]
            return [14 + flags, len(items), *items]

        tagged = [
            it for k, v in attributes.items() for it in (1026, 1, 262153, len(k), k, *vector(v))
        ]
        lines = ["A", 2, 262912, 131840, *vector(values, 768), *tagged, 254]
        Path("data.rds").write_text("".join(f"{it}\n" for it in lines))

    r_object([5, 6, 7], tsp=[1999.75, 2000.25, 4], **{"class": ["ts"]})
    found = read_data("data.rds", time="time", value="value", step="1 quarter").frame
    assert found.time.astype(str).tolist() == ["1999-10-01", "2000-01-01", "2000-04-01"]
    r_object([18628, 18659], **{"class": ["Date"]})
    assert read_data("data.rds").proposal["time"] == "value"
