"""The functions that a lane model may call, against NumPy's and Python's own."""

import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from lane_reference import assert_as_in_python, load
from lane_snippets import assert_same, compiled

from abmfit.kernels.translate.unit import UntranslatableError

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

LINES = Path(__file__).with_name("library_cases.txt").read_text().splitlines()
CASES = [it for it in LINES if it and it[0] != "#"]
HEAD = """
import bisect, collections, copy, heapq, math, statistics
import networkx as nx, numpy as np, scipy.sparse, scipy.special
ODD = np.array([np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 2.0, 3.0])
LARGE, NAMES = np.array([3 * 10**9, 4 * 10**9]), ["a", "b", "c"]
G = nx.watts_strogatz_graph(8, 4, 0.3, seed=1)
S = scipy.sparse.csr_matrix(nx.to_numpy_array(G) * np.arange(8))
def model(rng):
"""
DRAWN = {
    "n": "rng.integers(7)",
    "k": "rng.integers(1, 4)",
    "j": "rng.integers(-3, 4)",
    "u": "rng.random()",
    "name": "NAMES[rng.integers(3)]",
    "x": "rng.random(5) * 4 - 2",
    "y": "rng.random(5)",
    "i": "rng.integers(-3, 4, 5)",
    "b": "rng.random(5) < 0.5",
    "places": "rng.integers(0, 5, 5)",
    **dict.fromkeys(("odd", "odder"), "ODD[rng.integers(0, 11, 5)]"),
    "v": "rng.random(rng.integers(7))",
    "w": "rng.integers(0, 4, rng.integers(1, 7))",
    "long": "rng.integers(0, 50, rng.integers(50, 90))",
    "m": "rng.random((3, 4))",
    "mi": "rng.integers(0, 4, (3, 4))",
    "square": "rng.random((3, 3)) + np.eye(3)",
    "r": "rng.random((rng.integers(1, 4), 3))",
    "c": "rng.random((3, rng.integers(1, 4)))",
    "t": "rng.random((2, 3, 4))",
    "L": "[rng.integers(5) for _ in range(rng.integers(7))]",
    "M": "[rng.integers(3) for _ in range(rng.integers(1, 9))]",
    "F": "[rng.random() for _ in range(rng.integers(2, 7))]",
    "pairs": "[(rng.integers(3), rng.random()) for _ in range(rng.integers(1, 7))]",
    "rows": "[list(rng.integers(0, 5, rng.integers(1, 4))) for _ in range(rng.integers(1, 4))]",
    "vectors": "[rng.random(3) for _ in range(rng.integers(1, 4))]",
}


def model_of(case, folder, condition="True"):
    *statements, last = case.split("; ")
    used = set(re.findall(r"\w+", case))
    lines = [f"{name} = {it}" for name, it in DRAWN.items() if name in used]
    lines += [f"if {condition}:", *(f"    {it}" for it in (*statements, f"return {last}"))]
    return load(folder / "snippet.py", HEAD + "".join(f"    {it}\n" for it in lines))


@pytest.mark.parametrize("case", CASES, ids=lambda it: it[:40])
def test_in_single_precision_where_lanes_disagree(case, tmp_path):
    assert_same(model_of(case, tmp_path, "rng.random() < 0.7"), "single")


@pytest.mark.parametrize(
    "case", [it for it in CASES if "odder" in it or "1e-9" in it], ids=lambda it: it[:40]
)
def test_extreme_numbers_in_double_precision(case, tmp_path):
    assert_same(model_of(case, tmp_path), "double")


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("x.sum(1)", "an axis must"),
        ("t @ m.T", "stacks of matrices"),
        ("m.T.flat[k] = 9; m", "only a whole array"),
        ("np.linspace(0, x)", "between two numbers"),
        ("np.histogram(x, 'auto')", "a count, or their edges"),
        ("np.pad(x, 1, 'reflect')", "has the modes"),
        ("np.polyfit(x, y, 2)", "only one line"),
        ("statistics.fmean(F, F)", "this use of fmean"),
        ("bisect.bisect_left(M, k, 1)", "this use of bisect_left"),
        ("for row in sorted(rows, key=len): row[0] += 1; rows", "in two lists"),
        ("a = vectors[::-1]; row = a[0]; row += 1; vectors", "in two lists"),
        ("row = rows[0]; rows.pop(0); row", "cannot be rearranged"),
        ("set(L) == L", "made alike"),
    ],
)
def test_what_would_differ_is_refused(case, cause, tmp_path):
    with pytest.raises(UntranslatableError, match=cause):
        compiled(model_of(case, tmp_path), "single")


GRAPH = nx.watts_strogatz_graph(12, 4, 0.3, seed=1)
MATRIX = scipy.sparse.csr_matrix(nx.to_numpy_array(GRAPH))


def contagion(rng, graph=GRAPH, matrix=MATRIX):
    sick = rng.random(len(graph)) < 0.3
    for node in graph.nodes():
        sick[node] = rng.random() * graph.degree(node) < sum(sick[it] for it in graph[node])
    return {"exposed": matrix @ sick, "turn": np.arctan(sick[matrix[3].indices] * 2.5 % 2)}


def test_networks_as_settings_in_a_whole_kernel():
    assert assert_as_in_python(contagion, "double", tolerance=1e-12) == 0
