source: Künzel, Sekhon, Bickel & Yu 2019
citation: Metalearners for estimating heterogeneous treatment effects using machine learning, PNAS 116.
provenance: not checked against a source.
note: The AR(1) correlation is grf's choice, where the authors draw a random correlation matrix.
shared:
  n: 5000
  d: 20
  covariates: {distribution: normal, rho: 0.5}
designs:
  kunzel-2019-unbalanced:
    provenance: a third party's code (grf, which however draws b anew at each call and adds further noise).
    coefficients:
      b: {distribution: uniform, low: -5, high: 5}
    baseline: sum(b * x1:xd) + 5*(x1 > 0.5)
    contrast: 8*(x2 > 0.1)
    propensity: 0.01
  kunzel-2019-linear:
    coefficients:
      b0: {distribution: uniform, low: 1, high: 30}
      b1: {distribution: uniform, low: 1, high: 30}
    beta: b1 - b0
    baseline: sum(b0 * x1:xd)
    contrast: index
  kunzel-2019-nonlinear:
    baseline: -contrast/2
    contrast: 4*expit(12*(x1 - 0.5))*expit(12*(x2 - 0.5))
