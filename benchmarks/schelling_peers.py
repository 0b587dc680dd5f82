"""Schelling's model without abmfit, at its defaults. Each returns one run's similarity."""

import mesa
import numpy as np
from lane_peers import plain
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

EMPTY = -1


@plain
def neighbours(grid, cell, colour):
    """How many are alike, and how many there are."""
    size, like, total = len(grid), 0, 0
    row, column = divmod(cell, size)
    for i in (row - 1, row, row + 1 - size):  # a negative index wraps round the torus
        for j in (column - 1, column, column + 1 - size):
            like += grid[i, j] == colour
            total += grid[i, j] != EMPTY
    return like - (grid[row, column] == colour), total - (grid[row, column] != EMPTY)


@plain
def schelling(rng, tolerance=0.3, size=15, density=0.9, rounds=250):
    colours, cells = np.full(size * size, EMPTY, np.int8), np.arange(size * size)
    grid, agents = colours.reshape(size, size), int(density * size * size)
    for agent in range(agents):
        drawn = agent + int(rng.random() * (len(cells) - agent))
        cells[agent], cells[drawn] = cells[drawn], cells[agent]
        colours[cells[agent]] = agent % 2
    for _ in range(rounds):
        moved = False
        for agent in range(agents):
            like, total = neighbours(grid, cells[agent], agent % 2)
            if like >= tolerance * total:
                continue
            colours[cells[agent]] = EMPTY
            for place in range(agents, len(cells)):  # the empty cells, in random order
                drawn = place + int(rng.random() * (len(cells) - place))
                cells[place], cells[drawn] = cells[drawn], cells[place]
                like, total = neighbours(grid, cells[place], agent % 2)
                if like >= tolerance * total:
                    cells[agent], cells[place], moved = cells[place], cells[agent], True
                    break
            colours[cells[agent]] = agent % 2
        if not moved:
            break
    shares, counted = 0.0, 0
    for agent in range(agents):
        like, total = neighbours(grid, cells[agent], agent % 2)
        shares += like / max(total, 1)
        counted += total > 0
    return shares / counted


class Resident(CellAgent):
    def __init__(self, model, cell, colour):
        super().__init__(model)
        self.cell, self.colour = cell, colour

    def alike(self, cell):
        around = cell.neighborhood.agents
        return [other.colour == self.colour for other in around if other is not self]

    def accepts(self, cell):
        alike = self.alike(cell)
        return sum(alike) >= self.model.tolerance * len(alike)

    def step(self):
        if self.accepts(self.cell):
            return
        vacant = self.model.vacant
        self.random.shuffle(vacant)
        for place, cell in enumerate(vacant):
            if self.accepts(cell):
                vacant[place], self.cell, self.model.moved = self.cell, cell, True
                return


class Town(mesa.Model):
    def __init__(self, seed, tolerance=0.3, size=15, density=0.9):
        super().__init__(seed=seed)
        self.grid = OrthogonalMooreGrid((size, size), torus=True, random=self.random)
        cells, agents = list(self.grid.all_cells), int(density * size * size)
        self.random.shuffle(cells)
        for agent in range(agents):
            Resident(self, cells[agent], agent % 2)
        self.tolerance, self.vacant = tolerance, cells[agents:]

    def step(self):
        self.moved = False
        self.agents.do("step")
        self.running = self.moved and self.steps < 250


def with_mesa(seed):
    town = Town(seed)
    town.run_model()
    return np.mean(
        [sum(alike) / len(alike) for one in town.agents if (alike := one.alike(one.cell))]
    )
