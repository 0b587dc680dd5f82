import numpy as np
import pytest
from helpers import series
from plain_streams import PlainStream

from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds

MODEL = built_in("reinforcement")


def plain(rng, length, units, recency, prior, reward=20, partner=None):
    scores = np.full((units, 2), prior, np.float32)  # defect, cooperate
    reward = np.broadcast_to(reward, (length, units))
    history = []
    for period in range(length):
        chose = [int(rng.random() * (score[1] + score[0]) < score[1]) for score in scores]
        if partner is None:
            seats = list(range(units))
            for seat in range(1, units - 1, 2):
                other = rng.integers(seat, units)
                seats[seat], seats[other] = seats[other], seats[seat]
            met = {agent: seats[seat ^ 1] for seat, agent in enumerate(seats)}
        else:
            met = {agent: other for agent, other in enumerate(partner[period]) if other >= 0}
        for agent, other in met.items():
            payoff = [[5, 25], [0, reward[period, agent]]][chose[agent]][chose[other]]
            scores[agent] = np.maximum((1 - np.float32(recency)) * scores[agent], 1e-30)
            scores[agent, chose[agent]] += np.float32(payoff)
        history.append(chose)
    return history


@pytest.mark.parametrize("sizes", [(4, 4, 4), (2, 14, 60)])
@pytest.mark.parametrize(("recency", "prior"), [(0.1, 25.0), (1.0, 1.0), (0.9, 300.0)])
def test_random_pairs_match_the_plain_model_choice_for_choice(sizes, recency, prior):
    layout = Layout(np.array([60, 1, 9]), np.array(sizes), has_units=True)
    runs = series(MODEL, 18, layout, recency=recency, prior=prior)
    for run in (0, 7, 17):
        for block in layout.blocks:
            expected = plain(
                PlainStream(run, block.number), block.length, block.units, recency, prior
            )
            np.testing.assert_array_equal(runs[run][block.number]["cooperated"], expected)


def test_given_partners_and_payoffs_match_the_plain_model():
    rng = np.random.default_rng(0)
    partner = np.full((30, 11), -1)
    for pairs in partner:
        first, second = rng.permutation(11)[:10].reshape(2, 5)
        pairs[first], pairs[second] = second, first
    reward = rng.integers(10, 50, partner.shape)
    inputs = {"partner": partner.ravel().astype(float), "reward": reward.ravel().astype(float)}
    runs = series(
        MODEL, 5, Layout(np.array([30]), np.array([11]), inputs, has_units=True), recency=0.3
    )
    for run, (block,) in enumerate(runs):
        np.testing.assert_array_equal(
            block["cooperated"], plain(PlainStream(run), 30, 11, 0.3, 25, reward, partner)
        )


def test_a_replication_depends_neither_on_its_lane_nor_on_the_number_of_runs():
    engine, seeds = MODEL.engine(Call()), run_seeds(1, 40)
    together = engine.run(Layout(), np.zeros((40, 0)), seeds)
    np.testing.assert_equal(engine.run(Layout(), np.zeros((40, 0)), seeds[::-1]), together[::-1])
    np.testing.assert_equal(engine.run(Layout(), np.zeros((1, 0)), seeds[21:22]), together[21:22])
