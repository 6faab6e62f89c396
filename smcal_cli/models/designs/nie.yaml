source: Nie & Wager 2021
citation: Quasi-oracle estimation of heterogeneous treatment effects, Biometrika 108.
provenance: the authors' code (xnie/rlearner), sizes included.
note: The authors cross n = 500 and 1000, d = 6 and 12, and sd = 0.5, 1, 2 and 4.
shared: {n: 500, d: 6, baseline: average - contrast/2}
designs:
  nie-2021-a:
    covariates: {distribution: uniform, low: 0, high: 1}
    let:
      average: sin(pi*x1*x2) + 2*(x3 - 0.5)^2 + x4 + x5/2
    contrast: (x1 + x2)/2
    propensity: clip(sin(pi*x1*x2), 0.1, 0.9)
  nie-2021-b:
    let:
      average: max(0, x1 + x2, x3) + max(x4 + x5, 0)
    contrast: x1 + log(1 + exp(x2))
  nie-2021-c:
    let:
      average: 2*log(1 + exp(x1 + x2 + x3))
    contrast: 1
    propensity: expit(-x2 - x3)
  nie-2021-d:
    let:
      average: (max(x1 + x2 + x3, 0) + max(x4 + x5, 0))/2
    contrast: max(x1 + x2 + x3, 0) - max(x4 + x5, 0)
    propensity: 1/(1 + exp(-x1) + exp(-x2))
