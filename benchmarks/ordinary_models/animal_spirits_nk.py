"""Behavioural New Keynesian model after De Grauwe (2011)."""

import math

import numpy as np

PARAMS = {"a1": 0.5, "a2": -0.2, "b1": 0.5, "b2": 0.05, "c2": 0.5, "c3": 0.5}


def share(u_a, u_b, gamma):
    return 0.5 * (1 + math.tanh(0.5 * gamma * (u_a - u_b)))


def model(rng, T=600, c1=1.5, gamma=2.0, rho=0.5, shock_sd=0.5):
    a1, a2, b1, b2 = PARAMS["a1"], PARAMS["a2"], PARAMS["b1"], PARAMS["b2"]
    c2, c3 = PARAMS["c2"], PARAMS["c3"]
    A = np.array([[1, 0, -a2], [-b2, 1, 0], [-(1 - c3) * c2, -(1 - c3) * c1, 1]])
    y, pi, r, spirits = (np.zeros(T) for _ in range(4))
    fit = {"y_fund": 0.0, "y_extr": 0.0, "pi_fund": 0.0, "pi_extr": 0.0}

    for t in range(3, T):
        errors = {
            "y_fund": y[t - 1],
            "y_extr": y[t - 1] - y[t - 3],
            "pi_fund": pi[t - 1],
            "pi_extr": pi[t - 1] - pi[t - 3],
        }
        for rule, e in errors.items():
            fit[rule] = rho * fit[rule] - (1 - rho) * e**2

        w_y = share(fit["y_extr"], fit["y_fund"], gamma)
        w_pi = share(fit["pi_extr"], fit["pi_fund"], gamma)
        Ey, Epi = w_y * y[t - 1], w_pi * pi[t - 1]

        rhs = np.array(
            [
                a1 * Ey + (1 - a1) * y[t - 1] - a2 * Epi,
                b1 * Epi + (1 - b1) * pi[t - 1],
                c3 * r[t - 1],
            ]
        )
        y[t], pi[t], r[t] = np.linalg.solve(A, rhs + rng.normal(0, shock_sd, 3))
        spirits[t] = w_y if y[t - 1] > 0 else 1 - w_y

    return {"output_gap": y, "inflation": pi, "animal_spirits": spirits}
