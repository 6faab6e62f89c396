import numpy as np


class Own:
    def __init__(self, cut=0.0):
        self.cut = cut

    def fit(self, X, y, *, treatment, propensity):
        self.effect = np.mean(y * (treatment - propensity)) + np.random.normal()  # noqa: NPY002

    def predict(self, X):
        return X[:, 0] + self.effect > self.cut
