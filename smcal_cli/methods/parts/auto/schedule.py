"""How many chains run, for how long, and on how many rows."""

from dataclasses import dataclass

import numpy as np

from smcal_cli.methods.parts.auto.chain import Chain
from smcal_cli.methods.parts.auto.draws import Draws
from smcal_cli.methods.parts.auto.problem import Beliefs, Frame


@dataclass(frozen=True)
class Schedule:
    chains: int = 4
    sweeps: int = 120
    visits: int = 100  # in a sweep
    burn: float = 0.4

    def run(self, frame: Frame, beliefs: Beliefs, rng: np.random.Generator) -> Draws:
        snapshots = []
        for _ in range(self.chains):
            chain = Chain(frame.problem, beliefs, frame.probit, rng)
            for k in range(self.sweeps):
                chain.advance(self.visits)
                if k >= self.burn * self.sweeps:
                    snapshots.append(chain.snapshot())
        return Draws.of(snapshots, chain.loadings, frame)
