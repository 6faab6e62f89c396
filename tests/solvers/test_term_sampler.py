"""The sampler of `auto`, against plain arithmetic, exact enumeration and its own prior."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.special import expit, softmax
from scipy.stats import invgamma, multivariate_normal, norm

from smcal_cli.methods.parts.auto.offsets import SmallSlopes
from smcal_cli.methods.parts.auto.problem import Beliefs
from smcal_cli.methods.parts.auto.products import make_term
from smcal_cli.solvers import terms as layout
from smcal_cli.solvers.term_fit import build, new_fit
from smcal_cli.solvers.term_rest import draw_variance
from smcal_cli.solvers.term_sweep import sweep

N, D = 24, 3
_RNG = np.random.default_rng(0)
COLUMNS = _RNG.normal(size=(D, N)).astype(np.float32)
COLUMNS[1] += COLUMNS[0]
EXPOSURES = np.array([np.ones(N), np.arange(N) % 2], np.float32)
CHANCES = np.array([0.6, 0.4])
WEIGHT = _RNG.uniform(0.5, 1.5, N)
Y = 0.5 * COLUMNS[0] + 0.6 * EXPOSURES[1] * COLUMNS[1] * COLUMNS[2] + _RNG.normal(size=N)
SHAPES = {
    "line": lambda t, k, r: t,
    "hinge": lambda t, k, r: np.maximum(t - k, 0),
    "step": lambda t, k, r: 1.0 * (t > k),
    "sign": lambda t, k, r: np.sign(t - k / 2),
    "square": lambda t, k, r: (t - k / 2) ** 2,
    "cube": lambda t, k, r: (t - k / 2) ** 3,
    "vee": lambda t, k, r: np.abs(t - k / 2),
    "sigmoid": lambda t, k, r: expit(3 * r * (t - k)),
    "exponential": lambda t, k, r: np.exp(0.9 * r * np.minimum(t, 4)),
    "wave": lambda t, k, r: np.sin(2 * r * t + 2 * k),
    "bump": lambda t, k, r: np.exp(-((r * (t - k)) ** 2)),
}


def start(most_terms):
    fit = new_fit(COLUMNS, EXPOSURES, np.ones((1, N)), np.ones(1), most_terms)
    fit.y[:], fit.weight[:] = Y, WEIGHT
    return np.ones(1, np.uint64), fit


def standard(values):
    return (values - values.mean()) / values.std()


def urn_chances(earlier, fresh, base):
    return (np.bincount(np.array(earlier, int), minlength=len(base)) + fresh * base) / (len(earlier) + fresh)


def log_evidence(covariance):
    return multivariate_normal.logpdf(Y, cov=covariance + np.diag(1 / WEIGHT))


@pytest.mark.parametrize("name", layout.SHAPES)
def test_a_column_is_its_exposure_times_the_standardised_product(name):
    _, fit = start(1)
    factors = [((layout.SHAPES.index(name), 0.3, -0.4), {0: 3, 2: -4}), ((layout.LINE, 0, 0), {1: -0.2})]
    assert build(fit, make_term(1, factors), 1)
    value = SHAPES[name](0.6 * COLUMNS[0] - 0.8 * COLUMNS[2], 0.3, np.exp(0.6 * -0.4)) * -COLUMNS[1]
    assert fit.basis[1] == pytest.approx(EXPOSURES[1] * standard(value), abs=5e-3)


def test_the_updated_factor_is_that_of_the_final_model():
    stream, fit = start(12)
    m = sweep(stream, fit, Beliefs(more=2.0).of_terms(D, CHANCES, 12), 1, 500, 0.3)
    slots = fit.order[:m]
    B = fit.basis[slots].astype(float)
    L = np.linalg.cholesky((B * WEIGHT) @ B.T + np.diag(fit.precision[slots]))
    assert m > 4
    assert np.tril(fit.L[:m, :m]) == pytest.approx(L)
    assert fit.z[:m] == pytest.approx(np.linalg.solve(L, B @ (WEIGHT * Y)))
    assert fit.residual == pytest.approx(Y - fit.coef[:m] @ B)


def test_the_chain_visits_each_model_as_often_as_enumeration_says():
    beliefs = Beliefs(
        more=0.7, factors=(0.6, 0.4), index=0, shapes=(1,), fresh=(2, 1, 2), size=0.5, scatter=0
    )
    kinds = [(e, js) for e in range(2) for count in (1, 2) for js in product(range(D), repeat=count)]
    models = [model for count in range(3) for model in product(kinds, repeat=count)]

    def log_posterior(model):
        chance, exposures, covariates, covariance = 1.0, [], [], np.ones((N, N))
        for e, js in model:
            chance *= 0.7 * beliefs.factors[len(js) - 1] * urn_chances(exposures, 2, CHANCES)[e]
            exposures.append(e)
            for j in js:
                chance *= urn_chances(covariates, 2, np.full(D, 1 / D))[j]
                covariates.append(j)
            column = 0.5 * EXPOSURES[e] * standard(COLUMNS[list(js)].prod(axis=0, dtype=float))
            covariance += np.outer(column, column)
        return np.log(chance) + log_evidence(covariance)

    def name(model):
        return tuple(sorted((e, tuple(sorted(js))) for e, js in model))

    exact, seen = Counter(), Counter()
    for model, chance in zip(models, softmax([log_posterior(model) for model in models]), strict=True):
        exact[name(model)] += chance
    (stream, fit), prior, m = start(2), beliefs.of_terms(D, CHANCES, 2), 1
    for _ in range(draws := 20_000):
        m = sweep(stream, fit, prior, m, 30, 0.2)
        terms = fit.terms[fit.order[1:m], :, : layout.COVARIATES + 1].astype(int).tolist()
        seen[name((t[0][0], [row[-1] for row in t[1 : 1 + t[0][layout.FACTORS]]]) for t in terms)] += (
            1 / draws
        )
    assert 0.05 < max(exact.values()) < 0.5
    assert sum(abs(exact[key] - seen[key]) for key in exact | seen) / 2 < 0.035


def summary(terms):
    factors = [row for term in terms for row in term[1 : 1 + int(term[0][layout.FACTORS])]]
    entries = [row[layout.COVARIATES + e] for row in factors for e in range(int(row[layout.ENTRIES]))]
    return [
        len(terms),
        len(factors) - len(terms),
        len(entries) - len(factors),
        len(set(entries)),
        len({row[layout.SHAPE] for row in factors}),
        sum(row[layout.SHAPE] == layout.LINE for row in factors),
        sum(term[0][layout.EXPOSURE] for term in terms),
        sum(term[0][layout.SCALE] ** 2 for term in terms),
        *(sum(row[c] ** 2 for row in factors) for c in (layout.KNOT, layout.RATE, layout.WEIGHTS)),
    ]


def test_a_chain_on_data_drawn_from_its_own_state_keeps_the_prior():
    """Geweke's test, with every shape and move."""
    beliefs = Beliefs(more=0.9, factors=(0.5, 0.3, 0.2), index=0.3, longer=0.3, size=0.35, scatter=0.4)
    rng, (stream, fit), prior = np.random.default_rng(1), start(3), beliefs.of_terms(D, CHANCES, 3)

    def pick(chances):
        return int(np.searchsorted(np.cumsum(chances), rng.random()))

    def from_prior():
        urns, bases = ([], [], []), (CHANCES, prior.shapes, np.full(D, 1 / D))

        def draw(k):
            urns[k].append(pick(urn_chances(urns[k], prior.fresh[k], bases[k])))
            return urns[k][-1]

        terms = np.zeros((pick(softmax(np.log(0.9) * np.arange(4))), *layout.LAYOUT))
        for term in terms:
            term[0, :3] = draw(0), 1 + pick(prior.factors), rng.normal()
            for row in term[1 : 1 + int(term[0, layout.FACTORS])]:
                count = 1 + pick(prior.entries)
                row[: layout.COVARIATES + count] = (
                    draw(1),
                    *rng.normal(size=2),
                    count,
                    *map(draw, [2] * count),
                )
                row[layout.WEIGHTS :] = rng.normal(size=layout.MOST_ENTRIES)
        return terms

    models = (from_prior() for _ in range(12_000))
    direct = np.array([summary(terms.tolist()) for terms in models if all(build(fit, t, 1) for t in terms)])
    chained, m = [], 1
    for _ in range(20_000):
        m = sweep(stream, fit, prior, m, 20, 0.3)
        fit.y[:] += rng.normal(size=N) / np.sqrt(WEIGHT) - fit.residual
        chained.append(summary(fit.terms[fit.order[1:m]].tolist()))
    batches = np.reshape(chained, (50, 400, -1)).mean(axis=1)
    error = np.sqrt(batches.var(axis=0) / 50 + direct.var(axis=0) / len(direct))
    assert (error < 0.04 * direct.mean(axis=0)).all()
    assert (np.abs(batches.mean(axis=0) - direct.mean(axis=0)) < 3.5 * error).all()


def test_small_slopes_are_present_as_often_as_their_evidence_says():
    variances = invgamma.ppf((np.arange(200) + 0.5) / 200, 1.0, scale=0.1 / D)
    gram = COLUMNS.T.astype(float) @ COLUMNS
    factor = np.mean([np.exp(log_evidence(v * gram) - log_evidence(0 * gram)) for v in variances])
    rng, (stream, fit), dense, present = np.random.default_rng(2), start(0), SmallSlopes(1, D, 0.1), []
    fit.residual[:] = Y
    for _ in range(10_000):
        dense.update(rng, stream, fit)
        present.append(dense.variances[0] > 0)
    assert 0.05 < np.mean(present) < 0.95
    assert np.mean(present) == pytest.approx(factor / (factor + 9), abs=0.03)
    assert fit.residual == pytest.approx(Y - dense.part(fit, 0), abs=1e-4)


def test_a_slope_of_the_log_variance_has_the_law_that_quadrature_gives():
    grid = np.linspace(-3, 3, 601)
    likelihood = norm.pdf(Y, scale=np.exp(np.outer(grid, COLUMNS[0]) / 2)).prod(axis=1)
    slab = 0.3 * norm.pdf(grid, scale=0.5) * likelihood * 0.01
    total = slab.sum() + 0.7 * likelihood[300]
    stream, slopes, seen = np.ones(1, np.uint64), np.zeros(1), []
    for _ in range(10_000):
        squares = np.float32(Y**2 * np.exp(-slopes[0] * COLUMNS[0]))
        draw_variance(stream, COLUMNS[:1], np.array([0.3]), 1, np.ones(N, np.float32), squares, slopes, 10)
        seen.append(slopes[0])
    assert np.mean(np.array(seen) != 0) == pytest.approx(slab.sum() / total, abs=0.02)
    assert np.mean(seen) == pytest.approx(slab @ grid / total, abs=0.01)
