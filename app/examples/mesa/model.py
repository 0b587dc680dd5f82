"""People adopt a product by themselves, or by imitating those who have it."""

import mesa


class Person(mesa.Agent):
    has_it = False

    def consider(self, chance):
        self.has_it = self.has_it or self.random.random() < chance


class Adoption(mesa.Model):
    def __init__(self, imitation, innovation=0.02, people=200, rng=None):
        super().__init__(rng=rng)
        self.imitation, self.innovation, self.adopted = imitation, innovation, 0.0
        Person.create_agents(self, people)
        self.datacollector = mesa.DataCollector({"adopted": "adopted"})

    def step(self):
        self.agents.do("consider", self.innovation + self.imitation * self.adopted)
        self.adopted = sum(person.has_it for person in self.agents) / len(self.agents)
        self.datacollector.collect(self)
