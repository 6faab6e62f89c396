"""A rough log posterior probability of the place where a chain stands, by which starts are compared."""

from math import lgamma, log

import numpy as np
from scipy.special import gammaln

from smcal_cli.methods.parts.auto.chain import Chain
from smcal_cli.methods.parts.auto.draws import in_use
from smcal_cli.solvers.terms import COVARIATES, LINE, SHAPE, WEIGHTS

# Nats, for choosing an exposure, a line, another shape with its knot, and a further weight in an index.
_EXPOSURE, _LINE, _CURVE, _WEIGHT = 1.2, 0.8, 3.5, 1.5


def standing(chain: Chain) -> float:
    """The log likelihood, less the information that it took to reach this model from the prior."""
    fit, prior, m = chain.fit, chain.prior, chain.size
    terms, d = fit.terms[chain.slots], len(fit.columns)
    used = in_use(terms)
    present = used[:, :, 0]
    factors, entries = present.sum(axis=1), used.sum(axis=2)[present]
    cost = len(terms) * (_EXPOSURE - log(prior.more)) - lgamma(len(terms) + 1)
    cost -= np.sum(np.log(prior.factors[factors - 1]) + gammaln(factors + 1))
    cost -= np.sum(np.log(prior.entries[entries - 1]) + gammaln(entries + 1) - _WEIGHT * (entries - 1))
    cost += np.where(terms[:, 1:, SHAPE][present] == LINE, _LINE, _CURVE).sum()
    uses, fresh = np.unique(terms[:, 1:, COVARIATES:WEIGHTS][used], return_counts=True)[1], prior.fresh[2]
    cost += lgamma(fresh + uses.sum()) - lgamma(fresh) - np.sum(gammaln(fresh / d + uses) - lgamma(fresh / d))
    cost += np.sum(np.log(fit.L.diagonal()[:m] ** 2 / fit.precision[fit.order[:m]]) - 1) / 2
    for block in chain.dense.variances.nonzero()[0]:
        signal = chain.dense.variances[block] * (fit.weight @ fit.exposures[block] ** 2)
        rank = min(d, np.count_nonzero(fit.exposures[block]))
        cost += rank * np.log1p(signal * d / rank) / 2 - log(chain.beliefs.dense)
    return chain.noise.log_likelihood - float(cost)
