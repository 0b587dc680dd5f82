"""The reinforcement model as one would write it without abmfit. Each returns the mean path."""

import mesa
import numpy as np
from lane_peers import plain

PAYOFFS = np.array([[5.0, 25.0], [0.0, 20.0]])  # [own choice, partner's choice], 1 for cooperate
UNITS = 4


@plain
def uniform(rng):
    """From a NumPy `Generator`, or without one from numba's own `np.random`."""
    if rng is None:
        return np.random.random()
    return rng.random()


@plain
def plain_numba(rng, recency, prior, lengths, runs):
    """One seed at a time, with no allocation and no division in the loop."""
    path = np.zeros(lengths.sum())
    scores, choices, order = np.empty((UNITS, 2)), np.empty(UNITS, np.int64), np.arange(UNITS)
    for run in range(runs):
        if rng is None:
            np.random.seed(run)
        cell = 0
        for length in lengths:
            scores[:] = prior
            for _ in range(length):
                for agent in range(UNITS):
                    total = scores[agent, 0] + scores[agent, 1]
                    choices[agent] = uniform(rng) * total < scores[agent, 1]
                    path[cell] += choices[agent]
                for seat in range(1, UNITS - 1, 2):
                    other = seat + int(uniform(rng) * (UNITS - seat))
                    order[seat], order[other] = order[other], order[seat]
                for seat in range(UNITS):
                    agent, partner = order[seat], order[seat ^ 1]
                    scores[agent, 0] *= 1 - recency
                    scores[agent, 1] *= 1 - recency
                    scores[agent, choices[agent]] += PAYOFFS[choices[agent], choices[partner]]
                cell += 1
    return path / (runs * UNITS)


def numpy_over_seeds(rng, recency, prior, lengths, runs):
    """Every run, and every group that is still playing, in one array."""
    longest_first = np.argsort(-lengths)
    first_cells = (np.cumsum(lengths) - lengths)[longest_first]
    partners = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
    cooperate, defect = np.full((2, len(lengths), runs, UNITS), float(prior))
    path = np.zeros(lengths.sum())
    for period in range(lengths.max()):
        playing = (lengths > period).sum()
        cooperate, defect = cooperate[:playing], defect[:playing]
        chose = rng.random(cooperate.shape) * (cooperate + defect) < cooperate
        faced = np.take_along_axis(chose, partners[rng.integers(3, size=(playing, runs))], axis=2)
        payoff = PAYOFFS.ravel()[2 * chose + faced]
        cooperate = (1 - recency) * cooperate + payoff * chose
        defect = (1 - recency) * defect + payoff * ~chose
        path[first_cells[:playing] + period] = chose.mean(axis=(1, 2))
    return path


class Player(mesa.Agent):
    def __init__(self, model, prior):
        super().__init__(model)
        self.scores = [prior, prior]

    def choose(self):
        self.choice = int(self.random.random() * sum(self.scores) < self.scores[1])

    def learn(self, partner):
        self.scores = [score * (1 - self.model.recency) for score in self.scores]
        self.scores[self.choice] += self.model.payoffs[self.choice][partner.choice]


class Group(mesa.Model):
    def __init__(self, recency, prior, seed):
        super().__init__(seed=seed)
        self.recency, self.payoffs, self.cooperation = recency, PAYOFFS.tolist(), []
        self.players = [Player(self, prior) for _ in range(UNITS)]

    def step(self):
        self.agents.do("choose")
        self.random.shuffle(self.players)
        for seat, player in enumerate(self.players):
            player.learn(self.players[seat ^ 1])
        self.cooperation.append(sum(player.choice for player in self.players) / UNITS)


def with_mesa(rng, recency, prior, lengths, runs):
    paths = []
    for _ in range(runs):
        paths.append([])
        for length in lengths:
            group = Group(recency, prior, seed=rng.random())
            for _ in range(length):
                group.step()
            paths[-1] += group.cooperation
    return np.mean(paths, axis=0)
