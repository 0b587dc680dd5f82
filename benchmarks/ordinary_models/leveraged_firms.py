import numpy as np


def model(rng, n_firms=300, periods=300, phi=1.5, beta=0.8, r0=0.02, cost=0.85, payout=0.1):
    """Financially constrained firms with bankruptcy and a bank lending channel."""
    A = np.ones(n_firms)  # net worth
    bad_debt_ratio = 0.0
    results = {"output": [], "defaults": [], "rate": []}

    for _ in range(periods):
        Y = phi * A**beta
        B = np.clip(cost * Y - A, 0, None)
        rate = r0 * (1 + B / A) + 2 * bad_debt_ratio
        price = rng.uniform(0, 2, n_firms)
        profit = (price - cost) * Y - rate * B
        A = A * (1 - payout) + profit

        failed = A <= 0
        losses = np.minimum(-A[failed], B[failed]).sum()
        bad_debt_ratio = 0.7 * bad_debt_ratio + 0.3 * losses / max(B.sum(), 1e-9)
        if failed.any():
            typical = np.median(A[~failed]) if not failed.all() else 1.0
            A[failed] = typical * rng.gamma(4, 0.1, size=failed.sum())

        results["output"].append(Y.sum())
        results["defaults"].append(int(failed.sum()))
        results["rate"].append(rate.mean())

    sizes = np.sort(A)[::-1][:50]
    results["zipf_slope"] = np.polyfit(np.log(sizes), np.log(np.arange(1, len(sizes) + 1)), 1)[0]
    return results
