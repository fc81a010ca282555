"""Hooks that record what a job tells them."""

import copy
from dataclasses import replace

from pdi.hooks import PolicyHook


class Recorder(PolicyHook):
    def __init__(self, min_neighbours=0):
        self.events, self._least = [], min_neighbours

    def admit(self, asked):
        self.events.append(("admit", asked))
        least = self._least or asked.options.min_neighbours
        return replace(asked, options=replace(asked.options, min_neighbours=least))

    def charge(self, cells):
        self.events.append(("charge", cells))

    def note(self, learner, fact):
        self.events.append((learner, fact))

    @property
    def cells(self):
        return sum(cells for kind, cells in self.events if kind == "charge")


class Keeper:
    def __init__(self):
        self.saved = []

    def save(self, checkpoint):
        self.saved.append(copy.deepcopy(checkpoint))
