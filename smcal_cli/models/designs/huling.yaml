source: Huling & Yu 2021
citation: Subgroup identification using the personalized package, Journal of Statistical Software 98.
provenance: the authors' code (the package's vignette on several treatments).
note: Overlap is poor.
designs:
  huling-2021-three-arm:
    n: 250
    d: 15
    covariates: {distribution: normal, sd: 3}
    let:
      average: x1 + 2*x2 - 3*x5 + x11 - 2*x12^2 + x13 + x15^2/2
      u: 1 + 2*x2 - 4*x3
      v: 0.5 + x6 - 2*x5
    arms:
      A: {mean: average + u, weight: exp(0.1 + x1/2 - x5/4)}
      B: {mean: average + v, weight: exp(0.1 - x11/2 + x15/4)}
      C: {mean: average - u - v, weight: 1}
    noise: {sd: 2}
