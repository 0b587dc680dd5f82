"""People adopt a product by themselves, or by imitating those who have it."""

import agentpy


class Person(agentpy.Agent):
    def setup(self):
        self.has_it = False

    def consider(self, chance):
        self.has_it = self.has_it or self.model.random.random() < chance


class Adoption(agentpy.Model):
    def setup(self):
        self.people = agentpy.AgentList(self, self.p.people, Person)

    def step(self):
        self.people.consider(self.p.innovation + self.p.imitation * self.adopted)

    def update(self):
        self.adopted = sum(self.people.has_it) / len(self.people)
        self.record("adopted")
