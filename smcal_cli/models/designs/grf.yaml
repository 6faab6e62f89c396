source: The grf package
citation: Generalized random forests, Annals of Statistics 47 (Athey, Tibshirani & Wager 2019).
provenance: the authors' code (grf-labs/grf).
note: grf goes on to rescale E[y | x] and the contrast to chosen standard deviations. This does not.
shared: {d: 10}
designs:
  grf-2019-simple:
    n: 2000
    baseline: x2 + min(x3, 0)
    contrast: max(x1, 0)
    propensity: 0.4 + 0.2*(x1 > 0)
  grf-2019-three-arm:
    note: The example for multi_arm_causal_forest, not a paper's design. Arm A is never strictly best.
    n: 500
    arms:
      A: {mean: x1}
      B: {mean: x1 + x2}
      C: {mean: x1 - 1.5*x2}
  wager-2018-aw1:
    source: &wager Wager & Athey 2018
    citation: &forests Estimation and inference of heterogeneous treatment effects using random forests, JASA 113.
    n: 800
    covariates: &unit {distribution: uniform, low: 0, high: 1}
    baseline: 2*x1 - 1
    contrast: 0
    propensity: &hump (1 + dbeta(x1, 2, 4))/4
  wager-2018-aw2:
    source: *wager
    citation: *forests
    n: 800
    covariates: *unit
    contrast: &steps prod(1 + expit(20*(x1:x2 - 1/3)))
  athey-2019-aw3:
    source: Athey, Tibshirani & Wager 2019
    citation: Generalized random forests, Annals of Statistics 47.
    n: 800
    covariates: *unit
    baseline: 2*x1 - 1
    contrast: *steps
    propensity: *hump
