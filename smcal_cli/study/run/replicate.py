"""One replicate: its data, and a method fitted to them and scored against the truth."""

import json
import platform
import random
import time
import traceback
import warnings
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np

from smcal_cli.arrays import Mask, Matrix, Vector
from smcal_cli.data import Data
from smcal_cli.errors import InputError
from smcal_cli.hashing import digest
from smcal_cli.models.model import Model, Population, linear_score
from smcal_cli.study.define.contender import ORACLE, Contender
from smcal_cli.study.results.metrics import Evidence, measure
from smcal_cli.study.results.store import Fit

_PACKAGES = ("smcal", "numpy", "scipy", "scikit-learn", "numba", "highspy")
_IGNORE_COVARIATES = ("treat_all", "treat_none")


class Replicate:
    """Each sample is drawn when it is first needed, and then serves every method."""

    def __init__(self, model: Model, seed: int, number: int, test_size: int) -> None:
        self.model = model
        self.number = number
        self._seed = digest(seed, model.digest, number)
        self._test_size = test_size
        self._validation: dict[int, Data] = {}

    @cached_property
    def training(self) -> Data:
        return self.model.sample(digest(self._seed, "training"), self.model.n)

    @cached_property
    def test(self) -> Population:
        return self.model.population(digest(self._seed, "test"), self._test_size)

    @cached_property
    def test_covariates(self) -> Matrix:
        X = np.empty((self._test_size, self.model.d), order="F")
        for position in range(self.model.d):
            X[:, position] = self.test.column(position)
        return X

    def validation(self, size: int) -> Data:
        if size not in self._validation:
            self._validation[size] = self.model.sample(digest(self._seed, "validation"), size)
        return self._validation[size]

    def run(self, key: str, contender: Contender) -> Fit:
        """Fit and score. Whatever the method raises becomes a failed fit."""
        try:
            with np.errstate(**np.geterr()), warnings.catch_warnings():  # undo a method's changes to these
                fields = self._oracle() if contender.method == ORACLE else self._fitted(contender)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            fields = {"error": " ".join(cause.split())[:500], "traceback": traceback.format_exc()[-20_000:]}
        installed = contender.user_class.installed if contender.user_class else None
        return Fit(key, self.number, versions() | (installed or {}), **fields)

    def _oracle(self) -> dict[str, Any]:
        metrics = self._measure(self.test.contrasts[:, 1] > 0, self.model.beta, self.test.index)
        return {"metrics": metrics, "seconds": 0.0, "converged": True, "coefficients": self.model.beta}

    def _fitted(self, contender: Contender) -> dict[str, Any]:
        estimator, seconds = self._fit(contender)
        coefficients = _coefficients(estimator, self.model.d)
        threshold = getattr(estimator, "threshold_", None)
        score = linear_score(self.test.column, coefficients or {}, self._test_size)
        if contender.user_class:
            treated = _decisions(estimator.predict(self.test_covariates.copy("F")), self._test_size)
        else:  # a linear rule, for which only the chosen columns of the test sample need be drawn
            treated = score > estimator.threshold_
            if contender.method in _IGNORE_COVARIATES:
                coefficients = None
        converged, tuning = getattr(estimator, "converged_", None), getattr(estimator, "tuning_", None)
        return {
            "metrics": self._measure(treated, coefficients, score),
            "seconds": seconds,
            "converged": None if converged is None else bool(converged),
            "threshold": float(threshold) if isinstance(threshold, int | float | np.number) else None,
            "coefficients": coefficients,
            "tuning": json.loads(json.dumps(tuning, default=_plain)) if isinstance(tuning, dict) else None,
        }

    def _fit(self, contender: Contender) -> tuple[Any, float]:
        X, y, treatment, propensity = _copies(self.training, contender)
        extra = {}
        if contender.validation:
            extra["validation"] = _copies(self.validation(contender.validation), contender)
        contender.load()  # before seeding, since an import may itself draw or reseed
        seed = int(digest(self._seed, "method"), 16) % 2**31
        np.random.seed(seed)  # noqa: NPY002 - for methods that draw from the global generators
        random.seed(seed)
        estimator = contender.build(seed)
        started = time.perf_counter()
        estimator.fit(X, y, treatment=treatment, propensity=propensity, **extra)
        return estimator, time.perf_counter() - started

    def _measure(
        self, treated: Mask, coefficients: dict[int, float] | None, score: Vector
    ) -> dict[str, float]:
        test, d = self.test, self.model.d
        beta, coef = _dense(self.model.beta, d), _dense(coefficients or {}, d)
        evidence = Evidence(treated, test.baseline, test.contrasts[:, 1], beta, test.index, coef, score)
        return measure(evidence, has_coefficients=coefficients is not None)


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}


def _copies(sample: Data, contender: Contender) -> tuple[Matrix, Vector, Any, Vector | None]:
    propensity = None if contender.estimates_propensity else sample.pi.copy()
    X = sample.X.copy() if contender.user_class else sample.X  # the built-in methods leave it as it is
    return X, sample.y.copy(), sample.treatment.astype(np.int64), propensity


def _coefficients(estimator: Any, d: int) -> dict[int, float] | None:
    if getattr(estimator, "coef_", None) is None:
        return None
    coef = np.asarray(estimator.coef_, dtype=float)
    if coef.size != d:
        raise InputError(
            f"coef_ has shape {coef.shape}, but must hold one number for each of the {d} covariates."
        )
    if not np.isfinite(coef).all():
        raise InputError("coef_ holds a missing or infinite number.")
    return {int(position): float(coef.flat[position]) for position in np.flatnonzero(coef)}


def _decisions(predicted: Any, size: int) -> Mask:
    decisions = np.asarray(predicted)
    if decisions.shape not in ((size,), (size, 1)):
        raise InputError(
            f"predict returned shape {decisions.shape} for {size} subjects; it must decide for each."
        )
    if len(stray := decisions[(decisions != 0) & (decisions != 1)]):
        raise InputError(f"predict must return 1 (treat) or 0 (do not), but returned {stray[0]}.")
    return np.asarray(decisions.ravel() == 1)


def _dense(coefficients: dict[int, float], d: int) -> Vector:
    vector = np.zeros(d)
    vector[list(coefficients)] = list(coefficients.values())
    return vector


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
