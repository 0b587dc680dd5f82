"""Writes random models with nested branches, loops, jumps, helpers, arrays and lists.

Their numbers are small and whole, or quarters, so both precisions compute them exactly.
"""

import random
import sys
from pathlib import Path

from lane_reference import assert_as_in_python, load

NUMBERS, ARRAYS, LISTS = "abc", "uv", "pq"


class Writer:
    def __init__(self, seed):
        self.random, self.counters, self.helpers = random.Random(seed), 0, []

    def pick(self, *templates, depth=0, names=()):
        """N is a number, C a condition, X a variable, U an array, P a list and K a constant."""
        fill = {
            "N": lambda: self.number(depth - 1, names),
            "C": lambda: self.condition(depth - 1, names),
            "X": lambda: self.random.choice(NUMBERS),
            "U": lambda: self.random.choice(ARRAYS),
            "P": lambda: self.random.choice(LISTS),
            "K": lambda: str(self.random.randint(1, 5)),
        }
        return "".join(fill[it]() if it in fill else it for it in self.random.choice(templates))

    def number(self, depth, names):
        if depth <= 0:
            return self.pick("X", "X", "K", "rng.integers(6)", "len(P)", *names, *names)
        calls = [f"{it}(rng, N, U, P)" for it in self.helpers]
        return self.pick(
            *(
                "(N + N)",
                "(N - N)",
                "(N * K % 11)",
                "(N // K)",
                "(N % (abs(N) + 1))",
                "(N // (N % 3 - 3))",
                "min(N, N)",
                "max(N, N)",
            ),
            *(
                "(N if C else N)",
                "(N or N)",
                "U[N % 5]",
                "U[-K]",
                "int(N * 0.75)",
                "rng.integers(N % 4 + 1)",
                "N",
                "N",
            ),
            *(
                "(p[N % len(p)] if p else N)",
                "(q[-1] if q else N)",
                "U[N % 5 :].sum()",
                "U[U > X].sum()",
                "sum(it for it in P if it > N)",
                "np.argmax(U)",
            ),
            *calls,
            depth=depth,
            names=names,
        )

    def condition(self, depth, names):
        simple = (
            "N < N",
            "N == N",
            "N >= N",
            "rng.random() < 0.375",
            "N % 2",
            "N < N <= N",
            "N in P",
        )
        compound = "(C and C)", "(C or C)", "(not C)", "(C and C or C)"
        return self.pick(*simple, *compound * (depth > 0), depth=depth, names=names)

    def block(self, depth, names, in_a_loop, result):
        lines = [
            it
            for _ in range(self.random.randint(1, 3))
            for it in self.statement(depth, names, in_a_loop, result)
        ]
        return [f"    {it}" for it in lines]

    def statement(self, depth, names, in_a_loop, result):
        def pick(*templates):
            return self.pick(*templates, depth=2, names=names)

        def block(*more, in_a_loop=in_a_loop):
            return self.block(depth - 1, (*names, *more), in_a_loop, result)

        kind = self.random.choice(
            ["plain"] * 4 + ["jump", "if", "if", "for", "while"] * (depth > 0)
        )
        if kind == "if":
            lines = [pick("if C:"), *block()]
            lines += [pick("elif C:"), *block()] * (self.random.random() < 0.3)
            return lines + ["else:", *block()] * (self.random.random() < 0.5)
        if kind == "jump":
            return [
                pick("if C:"),
                f"    {self.random.choice([result, *['break', 'continue'] * 3 * in_a_loop])}",
            ]
        if kind == "plain":
            return [
                pick(
                    *(
                        "X = N % 13",
                        "X = N % 13",
                        "X += N % 3",
                        "X, X = N % 7, N % 9",
                        "U[N % 5] = N % 9",
                        "U[N % 5] += 1",
                        "U[K - 1] = N % 9",
                    ),
                    *(
                        "U = (U + U) % 7",
                        "u, v = v, u",
                        "U[U > X] -= 1",
                        "U[1:] = U[:-1]",
                        "U = np.sort(U)",
                        "U = rng.integers(0, 6, 5)",
                    ),
                    *(
                        "P.append(N % 9)",
                        "P.append(X)",
                        "X = P.pop() if P else 1",
                        "P = [it for it in P if it != X]",
                        "P = P[-3:]",
                        "X = U[N % 40 // 7]",
                    ),
                )
            ]
        self.counters += 1
        name = f"i{self.counters}"
        if kind == "for":
            head = [
                pick(
                    *(
                        f"for {name} in {it}:"
                        for it in (
                            "range(K)",
                            "range(N % 4)",
                            "range(N % 3, 4)",
                            "range(N % 5, 0, -2)",
                            "U",
                            "P[:3]",
                        )
                    )
                )
            ]
        else:
            head = [f"{name} = 0", pick(f"while {name} < 4 and C:"), f"    {name} += 1"]
        lines = [*head, *block(name, in_a_loop=True)]
        return lines + ["else:", *block()] * (self.random.random() < 0.15)

    def program(self):
        lines = ["import numpy as np"]
        for name in ("first", "second"):
            lines += [f"def {name}(rng, a, u, p):", "    b, c, v, q = 2, a % 5, np.arange(5), [1]"]
            lines += [*self.block(1, (), False, "return b % 9"), "    return (a + c + len(q)) % 9"]
            self.helpers = [name]
        lists = "[sum(n * it for n, it in enumerate(p)), len(p), len(q), sum(q)]"
        result = f'return {{"x": [a, b, c], "u": u, "v": v, "p": {lists}, "next": rng.random()}}'
        lines += [
            "def model(rng):",
            "    a, b, c, p, q = 1, rng.integers(5), 3, [2], [1, 4]",
            "    u, v = np.arange(5), rng.integers(0, 6, 5)",
        ]
        lines += [it for _ in range(2) for it in self.block(3, (), False, result)]
        return "\n".join([*lines, f"    {result}", ""])


def check_programs(folder, seeds):
    """Gives the share of the runs that failed, as they do in Python."""
    failed = 0
    for seed in seeds:
        model = load(Path(folder, f"program_{seed}.py"), Writer(seed).program())
        failed += assert_as_in_python(model, ("single", "double")[seed % 2], runs=48)
    return failed / (48 * len(seeds))


if __name__ == "__main__":
    print(check_programs(sys.argv[1], range(int(sys.argv[2]), int(sys.argv[3]))))
