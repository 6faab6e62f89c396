"""Searches for products that a chain's small steps seldom reach. They only choose where chains start.

A product need not show in any of its factors alone, and then no path of small gains leads to it.
"""

from collections.abc import Iterator, Sequence
from math import factorial

import numpy as np

from smcal_cli.arrays import Indices, Matrix
from smcal_cli.methods.parts.auto.chain import Chain
from smcal_cli.methods.parts.auto.draws import in_use
from smcal_cli.solvers import terms as layout
from smcal_cli.solvers.terms import HINGE, LINE, SIGN, SQUARE, STEP, WAVE, Single, bend

Form = tuple[int, float, float]  # a shape, its knot and its rate, as a term holds them
Factor = tuple[Form, dict[int, float]]  # with its covariates and their weights
Find = tuple[list[list[Factor]], float]  # a few products, and the number that they are the best of

_SIMPLE: list[Form] = [(LINE, 0, 0), (SQUARE, 0, 0), (SIGN, 0, 0)]
_WAVES: list[Form] = [(WAVE, phase, rate) for phase in (0, np.pi / 4) for rate in (-0.3, 0.4, 0.9)]
_CUTS: list[Form] = [(HINGE, 0, 0), *((STEP, knot, 0) for knot in (-0.9, -0.45, 0, 0.45, 0.9))]
_BEAM = 48
_SHORTLIST = 4


def make_term(exposure: int, factors: Sequence[Factor]) -> Matrix:
    term = np.zeros(layout.LAYOUT)
    term[0, layout.EXPOSURE], term[0, layout.FACTORS] = exposure, len(factors)
    for row, (form, weights) in zip(term[1:], factors, strict=False):
        row[: layout.COVARIATES] = *form, len(weights)
        row[layout.COVARIATES :].reshape(2, -1)[:, : len(weights)] = list(weights), list(weights.values())
    return term


class _Stock:
    """Some forms of some covariates, as factors and as rows of values."""

    def __init__(
        self, columns: Single, covariates: Indices, forms: list[Form], mirrored: Sequence[Form] = ()
    ) -> None:
        kinds = [(form, 1) for form in [*forms, *mirrored]] + [(form, -1) for form in mirrored]
        self.factors: list[Factor] = [(form, {j: sign}) for form, sign in kinds for j in covariates.tolist()]
        chosen = columns[covariates].clip(-3, 3)  # so that no row decides a search
        values = np.array([chosen * sign for _, sign in kinds])
        for rows, ((shape, knot, rate), _) in zip(values, kinds, strict=True):
            bend(rows.ravel(), shape, float(knot), np.exp(0.6 * rate))
        self.values = values.reshape(len(self.factors), -1)

    def standardised(self) -> "_Stock":
        self.values -= self.values.mean(axis=1, keepdims=True)
        self.values /= (
            np.sqrt(np.einsum("kn,kn->k", self.values, self.values) / self.values.shape[1])[:, None] + 0.01
        )
        return self

    def every(self, pull: Single, order: int) -> Find:
        """Of all pairs or triples of standardised rows, those whose product is most in line with `pull`."""
        values, count = self.values, len(self.values)
        if order == 2:
            sums = (values * pull) @ values.T
        else:
            sums = np.zeros((count,) * 3, np.float32)
            for k in range(count):
                sums[k, k:, k:] = (values[k:] * (values[k] * pull)) @ values[k:].T
        places = _largest(np.abs(np.triu(sums, 1)), _SHORTLIST)
        return [[self.factors[k] for k in each] for each in places], count**order / factorial(order)

    def grown(self, pull: Single, mass: Single) -> Iterator[Find]:
        """A beam search: the best products of each order are each tried with every further factor."""
        values, squares = self.values, self.values**2
        products: list[list[Factor]] = [[]]
        parents = np.ones((1, len(pull)), np.float32)
        pull = pull - mass * (pull.sum() / mass.sum())
        for order in 1, 2, 3:
            along, total = np.split(np.vstack([parents * pull, parents * mass]) @ values.T, 2)
            spread = (parents**2 * mass) @ squares.T - total**2 / mass.sum()
            places = _largest(along**2 / (np.abs(spread) + 0.01 * mass.sum()), _BEAM)
            products = [[*products[parent], self.factors[k]] for parent, k in places]
            parents = parents[places[:, 0]] * values[places[:, 1]]
            yield products[: 2 * _SHORTLIST], len(values) ** order / factorial(order)


def add_products(chain: Chain) -> None:
    """In the baseline and in each arm's effect, add the product that stands out most, if any does."""
    fit, arms = chain.fit, chain.problem.arms
    terms = fit.terms[chain.slots]
    used = terms[:, 1:, layout.COVARIATES : layout.WEIGHTS][in_use(terms)].astype(np.intp)
    ranking = np.argsort(-np.bincount(used, minlength=len(fit.columns)) - chain.rng.random(len(fit.columns)))
    lines, few_lines = (_Stock(fit.columns, ranking[:most], _SIMPLE[:1]).standardised() for most in (200, 40))
    curves = _Stock(fit.columns, ranking[:24], _SIMPLE + _WAVES).standardised()
    cuts = _Stock(fit.columns, ranking[:40], _SIMPLE, _CUTS)
    for exposure in 0, *range(1 + arms, 1 + arms + (arms if arms > 2 else 1)):
        chain.settle()
        lever = fit.weight * fit.exposures[exposure]
        pull, mass = ((lever * each).astype(np.float32) for each in (fit.residual, fit.exposures[exposure]))
        finds = [
            lines.every(pull, 2),
            few_lines.every(pull, 3),
            curves.every(pull, 2),
            *cuts.grown(pull, mass),
        ]
        offers = [
            (make_term(exposure, factors), tried)
            for products, tried in finds
            for factors in products
            if len(factors) <= len(chain.prior.factors)
        ]
        margins = [chain.gain(term) - np.log(1 + tried / 5) for term, tried in offers]
        if max(margins) > 0:
            chain.add(offers[np.argmax(margins)][0])


def _largest(sizes: Single, count: int) -> Indices:
    """The places of the largest, from the largest down: (count, dimensions)."""
    flat = sizes.ravel()
    top = np.argpartition(-flat, min(count, len(flat)) - 1)[:count]
    return np.transpose(np.unravel_index(top[np.argsort(-flat[top], kind="stable")], sizes.shape))
