"""Q-learning with the lasso: the plain peer of the other methods."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

from smcal_cli.arrays import Matrix
from smcal_cli.data import Data
from smcal_cli.methods.parts.design import Design
from smcal_cli.methods.parts.folds import FOLDS
from smcal_cli.methods.parts.linear_rule import LinearRule


class QLasso(LinearRule):
    """Fit scikit-learn's `LassoCV` in each arm, and treat where the predicted difference is positive.

    Covariates are standardised. The propensity is not used, and a given baseline is subtracted from y.
    """

    def _fit(self, data: Data) -> None:
        design = Design(data.X)
        y = data.y if data.baseline is None else data.y - data.baseline
        difference = np.zeros(data.X.shape[1] + 1)
        # Coordinate descent stops short by an amount that depends on the columns' order, so fix one.
        order = np.argsort(-np.abs(design.columns @ (y - y.mean())), kind="stable")
        for name, arm, sign in ("control", 0, -1), ("treated", 1, 1):
            rows = data.treatment == arm
            lasso = LassoCV(cv=KFold(min(FOLDS, rows.sum()), shuffle=True, random_state=self.random_state))
            with warnings.catch_warnings():
                # Fits far down the path often stop early; `converged_` reports on the one that is kept.
                warnings.simplefilter("ignore", ConvergenceWarning)
                lasso.fit(design.columns[np.ix_(order, rows)].T, y[rows])
            difference[[*order, -1]] += sign * np.append(lasso.coef_, lasso.intercept_)
            self.tuning_[f"lam_{name}"] = float(lasso.alpha_)
            self.converged_ &= bool(lasso.n_iter_ < lasso.max_iter)
        self.coef_, intercept = design.raw(difference)
        self.threshold_ = -intercept

    def _propensity(self, data: Data) -> Matrix:
        return np.tile(data.sizes / len(data), (len(data), 1))
