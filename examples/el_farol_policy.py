"""Which El Farol threshold makes attendance vary least?

Grazzini (2011, "Consistent estimation of agent based models", conclusions) proposes this: estimate
the mix of rules under the observed threshold, then treat the size of the bar as a policy, and search
it for the least volatility. The paper reports no such search, so there is no figure to compare with.

The data here are simulated, at the paper's mix of (29, 39, 32) agents and its threshold of 0.6.
"""

import tempfile

import abmfit

RULES = {"rules": {"shares": ["cyclical", "average", "fixed"], "total": 100, "integer": True}}
TRUTH = {"cyclical": 29, "average": 39, "fixed": 32}
OBSERVED = {"model": "el_farol", "settings": {"threshold": 0.6}, "parameters": RULES}

with tempfile.TemporaryDirectory() as folder:
    weeks = abmfit.simulate(**OBSERVED, simulate={"at": TRUTH}, out=f"{folder}/weeks")
    fit = abmfit.fit(
        **OBSERVED,
        data=weeks.data["attendance"],
        summary="raw_moments(10)",
        runs=5,
        bootstrap={"method": "parametric", "resamples": 20},
        out=f"{folder}/fit",
    )
    print(f"Estimated from simulated data: {fit.estimates}\n")

    # A bar that nobody or everybody visits is trivially calm, so the search keeps clear of 0 and 1.
    policy = abmfit.whatif(
        **OBSERVED,
        summary=["variance", "mean"],
        burn_in=50,
        runs=16,
        search={"method": "grid"},
        whatif={
            "at": fit.folder,
            "policy": {"threshold": {"low": 0.3, "high": 0.9, "step": 0.01}},
            "goal": {"minimise": "variance"},
        },
        out=f"{folder}/policy",
    )
    print(policy.summary())
