"""Mesa's virus on a network

Mesa's own example class, unedited, on two Ray workers. The data are simulated: the infected and the resistant
in ten networks of 150 nodes, over 25 steps. A run simulates all ten. The time is that of the whole fit, with
Ray's start and the report.
"""

import tempfile
import time

from mesa.examples.basic.virus_on_network.model import VirusOnNetwork
from timing import print_table

import abmfit

TRUTH = {"virus_spread_chance": 0.2, "recovery_chance": 0.5, "gain_resistance_chance": 0.4}
STUDY = {
    "model": VirusOnNetwork,
    "settings": {"num_nodes": 150, "avg_node_degree": 4, "initial_outbreak_size": 5},
    "parameters": dict.fromkeys(TRUTH, (0, 1)),
    "value": ["Infected", "Resistant"],
    "block": "network",
    "time": "step",
    "workers": 2,
    "progress": False,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        design = {"at": TRUTH, "blocks": 10, "length": 25}
        data = abmfit.simulate(**STUDY, simulate=design, out=f"{folder}/data", report=False)
        began = time.perf_counter()
        result = abmfit.fit(
            **STUDY, data=data, fit={"simulations": 1000}, out=f"{folder}/fit", report=True
        )
        seconds = time.perf_counter() - began
    rows = [
        [
            f"`{name}`",
            truth,
            f"{result.estimates[name]:.3f}",
            "{:.3f} to {:.3f}".format(*result.intervals[name]),
        ]
        for name, truth in TRUTH.items()
    ]
    print_table(["Parameter", "Truth", "Estimate", "95% interval"], rows)
    print(
        f'\n{result.simulations:,} runs took {seconds:.0f} s. The verdict is "{result.verdict["kind"]}".'
    )
