"""Ordinary Python under `compiled`, against the same function run by Python itself."""

import heapq
import importlib.util
import math
import random
from collections import Counter, defaultdict, deque
from pathlib import Path

import cloudpickle
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import abmfit
from abmfit.kernels import parsing

GRAPH = nx.watts_strogatz_graph(30, 4, 0.3, seed=1)


def series(model, runs=4, **keys):
    grid = {"points": 2, "series": True}
    keys = {"parameters": {"a": (0.2, 0.7)}, "executor": "threads", "workers": 1, **keys}
    return abmfit.sweep(model=model, runs=runs, sweep=grid, **keys).table("series")


def comprehensions(rng, a, length=6):
    def above(values):
        return sum(1 for value in values if value > a)

    history = []
    for _ in range(length):
        drawn = [rng.random() for _ in range(5)]
        most = max(math.sqrt(it) for it in drawn)
        history.append(above(drawn) + most + any(rng.random() < a for _ in drawn))
    return {"x": history, "y": np.mean(history)}


def choices(rng, a):
    p = np.array([a, 0, (1 - a) / 2, (1 - a) / 2])
    found = [rng.choice(7), rng.choice([3, 5, 8]), rng.choice(4, p=p)]
    for size, population in ((2, 10), (20, 30), (300, 11_000)):
        found.extend(rng.choice(population, size, replace=False)[-2:])
    found.extend(rng.choice(4, 3, replace=False, p=p))
    found.extend(rng.choice(4, size=5, p=p))
    found.extend(rng.multinomial(20, p))
    rng.shuffle(found)
    return found


def tables(rng, a):
    table = np.zeros([4, 3], dtype=float)
    table += rng.normal(np.arange(3), a, size=(4, 3))
    table[0] = np.asarray(rng.binomial(np.array([3, 9, 20]), a), float)
    rows = table.mean(axis=1) + np.clip(a, 0.3, 0.6)
    return np.concatenate((rows, np.std(table, axis=0, ddof=1), table.max(0)))


def exposed(graph, node, sick):
    return sum(sick[it] for it in graph.neighbors(node))


def contagion(rng, a, network, length=5):
    sick, counts = rng.random(len(network)) < 0.2, []
    for _ in range(length):
        for node in network:
            sick[node] = rng.random() < a * exposed(network, node, sick) / network.degree(node)
        counts.append(sick.sum() + sum(sick[u] and sick[v] for u, v in network.edges()))
    return counts


def averaging(rng, a, network):
    views = rng.random(network.shape[0])
    return a * (network @ views) + views[network[3].indices].sum()


RULES = [(0.0, 1.0), (0.9, -0.2)]
RATES = {"low": 0.1, "high": 2}
COSTS = {1: 5, 2: 7}


def paid(wealth, ledger, amount):
    wealth[0] += amount
    ledger.append(amount)


def growing_types(rng, a):
    wealth, ledger, lists = [100] * 3, [], [[] for _ in range(3)]
    views, total = np.arange(3), 0
    seen = [views]
    for turn in range(3):
        paid(wealth, ledger, rng.random())
        lists[rng.integers(3)].append(turn)
        views = a * views
        total += views
        seen.append(views)
    return np.array(seen).sum(axis=0) + total + wealth + ledger + [len(it) for it in lists]


def records(rng, a, verbose=False):
    history, count = {key: [] for key in ("x", "y")}, 0

    def note(x):
        nonlocal count
        count += x

    for trend, bias in RULES:
        note(rng.random() * RATES["high"] + COSTS[rng.integers(1, 3)])
        history["x"].append(a * trend + bias)
        history["y"].append(count)
        if verbose:
            print(f"{count:.2f}", end="")
    return dict(x=history["x"], y=history["y"])  # noqa: C408


def queues(rng, a):
    recent, events = deque(maxlen=2), []
    for turn in range(5):
        recent.append(turn)
        heapq.heappush(events, (rng.random(), turn))
    order = sorted(events, key=lambda it: abs(it[0] - a), reverse=True)
    return [recent.popleft()] + [it[1] for it in order]


def lattice(rng, a):
    grid = rng.random((3, 4))
    grid[grid < a] = 0
    grid = grid + np.roll(grid, 1, axis=0)
    np.add.at(grid, (rng.integers(3, size=9), rng.integers(4, size=9)), 1)
    np.clip(grid, 0.1, 2, out=grid)
    _, first, inverse = np.unique(rng.integers(5, size=12), return_index=True, return_inverse=True)
    return np.concatenate((grid[grid > 0.1], first, inverse))


def own_graph(rng, a):
    graph = nx.barabasi_albert_graph(12, 2, seed=int(rng.integers(2**31)))
    return [a * sum(graph.neighbors(node)) for node in graph]


def as_written(rng, a):
    """What stands in for numba's own draws and order statistics."""
    values = np.floor(rng.random(rng.integers(20, 99)) * 30)
    rng.shuffle(values)
    found = np.sort(values) + np.median(values) + np.quantile(values, a) + np.max(np.diff(values))
    for high in (1, 3 * 2**30, 2**32, 2**32 + 1, 3 * 2**61):
        found[0] += rng.integers(high) % 999
    return found + rng.permutation(len(found))


def gap(x, y, scale=2):
    return scale * (x - y)


def tuples_of_lists(rng, a):
    table, state, seen, visits = rng.random((2, 2, 3)), (0, 0), set(), Counter()
    for _ in range(30):
        moves = [rng.integers(2) for _ in range(2)]
        later = tuple(moves)
        table[state][0] += a * table[later].max() + gap(*moves)
        table[tuple(rng.integers(2, size=3))] += 1
        seen.add(tuple(moves + moves[: rng.integers(2)]))
        visits[tuple(moves)] += tuple(moves) < (1, 1)
        state = later
    return table.ravel() + len(seen) + sum(sum(it) * visits[it] for it in sorted(visits))


def tills(rng, a):
    lines, waits, last = [[] for _ in range(3)], [], None
    for tick in range(60):
        min(lines, key=len).append([tick, rng.integers(1, 9)])
        for line in lines:
            if line and rng.random() < a:
                waits.append(tick - line.pop(0)[0])
            del line[4:]
        if not last or last[0] < a:
            last = (rng.random(), tick)
    return waits + [last[1]]  # noqa: RUF005


def linked(rng):
    links, met = defaultdict(list), {it: set() for it in range(9)}
    for _ in range(6):
        links[rng.integers(9)].append(rng.integers(9))
        met[rng.integers(9)].add(rng.integers(9))
    return links, met


def passed_tables(rng, a):
    links, met = linked(rng)
    return [a * len(first(links)) + len(links[it]) + len(met[it]) + len(links) for it in range(9)]


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (comprehensions, {}),
        (choices, {}),
        (tables, {}),
        (growing_types, {}),
        (records, {}),
        (queues, {}),
        (lattice, {}),
        (own_graph, {}),
        (as_written, {}),
        (tuples_of_lists, {}),
        (tills, {}),
        (passed_tables, {}),
        (contagion, {"network": GRAPH}),
        (averaging, {"network": scipy.sparse.csr_matrix(nx.to_numpy_array(GRAPH))}),
    ],
)
def test_the_decorator_changes_no_draw(model, settings):
    plain, compiled = (series(it, settings=settings) for it in (model, abmfit.compiled(model)))
    assert plain.shape == compiled.shape
    np.testing.assert_allclose(
        compiled.select_dtypes(float), plain.select_dtypes(float), rtol=1e-12
    )


def shock(scale=1.0):
    return random.gauss(0, scale)


def with_global_draws(a, seed):
    np.random.seed(seed)
    return np.array(
        [a + np.random.randn() + shock(scale=2.0), random.randint(1, 3), np.random.randint(3)]
    )


def with_the_same_draws(rng, a):
    first = a + rng.standard_normal() + rng.normal(0, 2.0)
    return np.array([first, rng.integers(1, 4), rng.integers(3)])


def test_global_draws_come_from_the_runs_own_stream():
    compiled, plain = series(abmfit.compiled(with_global_draws)), series(with_the_same_draws)
    assert compiled.equals(plain)


def with_pythons_draws(a):
    both = random.sample(range(9), 2) + random.choices([4, 5], weights=[0, 3], k=1)
    return [len(both), both[-1], random.triangular(0, 1, a)]


def test_pythons_draws_keep_their_own_meanings():
    keys = {"parameters": {"a": (0.2, 0.8)}, "sweep": {"points": 2}, "runs": 4000}
    means = abmfit.sweep(
        model=abmfit.compiled(with_pythons_draws), summary=["mean", "last"], **keys
    ).means
    np.testing.assert_allclose(means["last"], [1.2 / 3, 1.8 / 3], atol=0.02)
    np.testing.assert_allclose(3 * means["mean"] - means["last"], 3 + 5)


def test_a_model_takes_its_source_to_a_worker(monkeypatch):
    Path("cell.py").write_text("def model(rng, a):\n    return sum(a for _ in range(3))\n")
    specification = importlib.util.spec_from_file_location("cell", "cell.py")
    specification.loader.exec_module(cell := importlib.util.module_from_spec(specification))
    sent = cloudpickle.dumps(abmfit.compiled(cell.model))
    Path("cell.py").unlink()
    parsing.linecache.clearcache()
    monkeypatch.setattr(parsing, "CARRIED", {})
    runs = abmfit.sweep(
        model=cloudpickle.loads(sent), parameters={"a": (1, 2)}, sweep={"points": 2}, runs=1
    ).runs
    assert runs["mean"].tolist() == [3, 6]


def with_a_fixed_seed(a):
    return a + np.random.default_rng(42).random()


def with_scipy(rng, a):
    values = [rng.random() for _ in range(3)]
    return scipy.stats.skew(values) + a


def with_pythons_generator(a, seed):
    return a + random.Random(seed).randint(1, 3)


def with_two_rules(rng, a):
    if a > 0.5:

        def rule(x):
            return x
    else:

        def rule(x):
            return -x

    return sum(rule(it) for it in range(3))


def with_a_hidden_name(rng, a):
    def scaled(x):
        return a * x

    return sum(scaled(2) for a in range(3))


def first(rows):
    return rows[0]


def with_a_lost_alias(rng, a):
    rows = [[0], [1]]
    row = first(rows)
    row[0] += a
    return sum(it[0] for it in rows)


def with_a_picked_alias(rng, a):
    rows = [[0], [1]]
    min(rows, key=len)[0] += a
    return sum(it[0] for it in rows)


def with_two_shapes(rng, a):
    x = np.zeros(2)
    for _ in range(2):
        x = np.zeros((2, 2))
    return x


def with_a_changed_global(rng, a):
    RULES.append((a, a))
    return a


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_pythons_generator, "functions of random directly"),
        (with_a_lost_alias, r"later holds fractions.*\n.*first\(rows\)"),
        (with_a_picked_alias, "later holds fractions"),
        (with_two_shapes, "x is an array in one place and an array with 2 axes in another"),
        (with_a_changed_global, "cannot change the global RULES"),
        (with_two_rules, "rule is defined twice"),
        (with_a_hidden_name, "a has two meanings"),
        (with_a_fixed_seed, r"its own seed.*\n.*default_rng\(42\)"),
        (with_scipy, r"skew.*\n.*skew\(values\)"),
    ],
)
def test_what_cannot_compile_is_shown_at_its_own_line(model, message):
    with pytest.raises(abmfit.InputError, match=message):
        series(abmfit.compiled(model))
