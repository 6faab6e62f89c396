"""A wide family of random designs. A family and a seed give a new design, and one sample from it."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, softmax

from smcal_cli.arrays import Matrix, Vector
from smcal_cli.data import Data

TEST_ROWS = 2000
CURVES: list[Callable[[Vector], Vector]] = [
    lambda t: t,
    lambda t: t**2,
    np.abs,
    lambda t: np.maximum(t - 0.3, 0),
    lambda t: np.tanh(2 * t),
    lambda t: 1.0 * (t > -0.4),
    lambda t: np.log(t - t.min() + 0.3),
    lambda t: np.sqrt(np.abs(t)),
    lambda t: np.exp(-(t**2)),
    lambda t: np.sin(1.5 * t + 1),
]
STEEP = [lambda t: t**3, lambda t: np.exp(1.5 * t), lambda t: t * np.abs(t), lambda t: np.sinh(1.5 * t)]
FLAT = [lambda t: np.tanh(2 * t), np.sign, np.cbrt, lambda t: t.clip(-0.5, 1)]


class Case(NamedTuple):
    data: Data
    X: Matrix  # of test subjects
    means: Matrix  # (TEST_ROWS, arms)


def standard(values: Matrix) -> Matrix:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)


def covariates(rng: np.random.Generator, rows: int, d: int, law: str) -> Matrix:
    z = rng.normal(size=(rows, d))
    if law == "chain":
        for j in range(1, d):
            z[:, j] = 0.6 * z[:, j - 1] + 0.8 * z[:, j]
    if law != "records":
        return ndtr(z) if law == "uniform" else z
    # Like a trial's records: correlated, and skewed, counted, binary or rare.
    margins = [
        lambda t: 50 + 10 * t,
        lambda t: np.round(50 + 10 * t),
        lambda t: np.exp(0.7 * t),
        lambda t: np.maximum(t, 0) ** 1.5,
        lambda t: np.floor(np.exp(0.6 * t + 0.5)),
        lambda t: 1.0 * (t > 0.2),
        lambda t: 1.0 * (t > 1),
    ]
    z = standard(z + rng.normal(size=(rows, 3)) @ rng.normal(0, 0.5, (3, d)))
    return np.column_stack([margins[rng.integers(len(margins))](t) for t in z.T])


class Functions:
    """Random functions of standardised covariates z, which share a few of them."""

    def __init__(self, rng: np.random.Generator, z: Matrix) -> None:
        self.rng, self.z, self.pool = rng, z, rng.permutation(z.shape[1])[:8]

    def some(self, fewest: int, most: int) -> Matrix:
        count = min(self.rng.integers(fewest, most + 1), len(self.pool))
        return self.z.T[self.rng.choice(self.pool, count, replace=False)]

    def mix(self, parts: list[Vector] | Matrix) -> Vector:
        signs = self.rng.choice([-1, 1], len(parts))
        return standard(
            sum(s * self.rng.uniform(0.4, 1) * standard(p) for s, p in zip(signs, parts, strict=True))
        )

    def bent(self, t: Vector, curves: list = CURVES) -> Vector:
        return curves[self.rng.integers(len(curves))](t)

    def linear(self) -> Vector:
        return self.mix(self.some(2, 5))

    def additive(self) -> Vector:
        return self.mix([self.bent(t) for t in self.some(2, 4)])

    def tree(self, depth: int = 0) -> Vector:
        if depth == 3 or (depth and self.rng.random() < 0.3 * depth):
            return np.full(len(self.z), self.rng.normal())
        t = self.some(1, 1)[0]
        cut = min(np.quantile(t, self.rng.uniform(0.25, 0.75)), t.max() - 1e-9)
        return np.where(t > cut, self.tree(depth + 1), self.tree(depth + 1))

    def waves(self) -> Vector:
        u, v, w = self.some(3, 3)

        def wave(t: Vector) -> Vector:
            return np.sin(self.rng.uniform(1, 3.5) * t + self.rng.uniform(0, 6.3))

        forms = [
            [wave(u), wave(v)],
            [wave(u) * wave(v)],
            [wave((u + v) / 1.4)],
            [wave(u) * v, w],
            [np.sin(u * v), w],
        ]
        return self.mix(forms[self.rng.integers(len(forms))])

    def dense(self) -> Vector:
        d = self.z.shape[1]
        return self.z @ (
            self.rng.normal(size=d) * self.rng.permutation(1 + np.arange(d)) ** -self.rng.uniform(0, 0.8)
        )

    def products(self) -> Vector:
        order = self.rng.choice([2, 3, 3])
        factors = [np.sign(t) if self.rng.random() < 0.25 else t for t in self.some(order, order)]
        return 1.5 * standard(np.prod(factors, axis=0)) + self.rng.random() * self.some(1, 2).prod(axis=0)

    def regions(self) -> Vector:
        u, v, w = self.some(3, 3)
        forms = [
            np.hypot(u, v),
            1.0 * (np.hypot(u, v) < 1.2),
            np.maximum(u, v),
            np.abs(u - v),
            1.0 * (u > v**2 - 1),
        ]
        forms += [np.minimum(np.minimum(u, v), w), np.where(w > 0, u, v), np.exp(-(u**2 + v**2) / 2)]
        return forms[self.rng.integers(len(forms))]

    def steep_index(self) -> Vector:
        return self.bent(self.mix(self.some(2, 4)), STEEP)

    def flat_index(self) -> Vector:
        return self.bent(self.mix(self.some(2, 4)), FLAT)

    def any(self, *names: str) -> Vector:
        names = names or (
            "linear",
            "linear",
            "additive",
            "additive",
            "tree",
            "waves",
            "products",
            "regions",
            "flat_index",
        )
        return standard(getattr(self, self.rng.choice(names))())


FORMS = ["linear", "additive", "tree", "waves", "dense", "products", "regions", "steep_index", "flat_index"]
TWISTS = ["records", "confounded", "estimated_propensity", "heavy_tails", "uneven_noise"]
FAMILIES = [*FORMS, *TWISTS, "several_arms", "binary", "censored"]


def case(family: str, seed: int) -> Case:
    """A form fixes the shape of the contrast. The other families draw one, and change something else."""
    rng = np.random.default_rng([seed, zlib.crc32(family.encode())])
    n, d = rng.choice([300, 500, 1000]), rng.choice([6, 10, 20, 40])
    if family.endswith("index"):
        n, d = rng.choice([100, 200]), rng.choice([50, 200, 500])
    d = rng.choice([20, 50, 100]) if family == "dense" else d
    law = "records" if family == "records" else rng.choice(["normal", "uniform", "chain", "records"])
    X = covariates(rng, n + TEST_ROWS, d, law)
    f, arms = Functions(rng, standard(X)), rng.integers(3, 5) if family == "several_arms" else 2

    def contrast() -> Vector:
        shape = f.any(family) if family in FORMS else f.any()
        centre = (np.quantile(shape, rng.uniform(0.25, 0.75)) + shape.clip(-1, 1).mean()) / 2
        return (shape - centre) * rng.uniform(0.7, 2) * (5 if family == "steep_index" else 1)

    means = np.column_stack([np.zeros(len(X)), *(contrast() for _ in range(arms - 1))])
    if rng.random() < 0.5:  # the baseline is the arms' average, and not the control
        means -= means.mean(axis=1, keepdims=True)
    baseline = (
        f.any("linear", "additive")
        if family.endswith("index")
        else f.any() + f.any("linear", "dense") * rng.random()
    )
    means += rng.uniform(0.5, 2) * baseline[:, None]
    pull = np.zeros((n, arms))
    if family in ("confounded", "estimated_propensity") or (family in FAMILIES[-3:] and rng.random() < 0.4):
        pull[:, 1] = 0.7 * (standard(baseline) + f.any("linear", "additive"))[:n].clip(-3.5, 3.5)
    chances = softmax(pull, axis=1)
    arm = (rng.random((n, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    noise = rng.normal(size=n)
    if family == "heavy_tails":
        noise = rng.standard_t(2.5, n) if rng.random() < 0.5 else np.exp(noise) - np.exp(0.5)
    if family == "uneven_noise":
        noise = noise if rng.random() < 0.6 else rng.exponential(size=n) - 1
        noise *= np.exp(0.6 * f.any("linear", "additive")[:n].clip(-2, 2) + rng.uniform(-0.7, 0.7) * arm)
    own = means[np.arange(n), arm]
    data = Data(X[:n], own + noise, arm, None if family == "estimated_propensity" else chances, arms)
    if family == "binary":
        data, means = replace(data, y=1.0 * (rng.random(n) < expit(own))), expit(means)
    if family == "censored":  # exponential times, and a horizon of 2
        time, leaving = rng.exponential(np.exp(own / 2)), rng.exponential(4 * np.exp(f.any("linear")[:n] / 2))
        data = replace(
            data, y=np.minimum(time, leaving).clip(max=2), event=time.clip(max=2) <= leaving, horizon=2.0
        )
        means = np.exp(means / 2) * -np.expm1(-2 * np.exp(-means / 2))
    return Case(data, X[n:], means[n:])
