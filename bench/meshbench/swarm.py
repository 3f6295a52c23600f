"""Nodes that move."""

import random
from itertools import combinations

from meshlab.topology import Pair


class Swarm:
    """Random waypoints without pauses, in the dissertation's field."""

    WIDTH, HEIGHT, RANGE = 1000, 500, 250

    def __init__(self, rng: random.Random, nodes: int, speed: float) -> None:
        self._rng, self._speed = rng, speed
        self._places = [self._anywhere() for _ in range(nodes)]
        self._goals = [self._anywhere() for _ in range(nodes)]

    def _anywhere(self) -> complex:
        return complex(self._rng.uniform(0, self.WIDTH), self._rng.uniform(0, self.HEIGHT))

    def move(self, seconds: float) -> None:
        stride = self._speed * seconds
        for n, goal in enumerate(self._goals):
            way = goal - self._places[n]
            if abs(way) > stride:
                self._places[n] += way * stride / abs(way)
            else:
                self._places[n], self._goals[n] = goal, self._anywhere()

    def links(self) -> dict[Pair, float]:
        return {pair: 0 for (a, here), (b, there) in combinations(enumerate(self._places), 2)
                if abs(here - there) <= self.RANGE for pair in ((a, b), (b, a))}
