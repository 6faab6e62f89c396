source: Zhang, Shi & Luo 2023
citation: Conformal off-policy prediction, AISTATS 2023.
provenance: the authors' code (yyzhangecnu/COPP, matched to the paper by its name and contents).
designs:
  zhang-2023-heteroscedastic:
    n: 2000
    d: 4
    covariates: {distribution: uniform, low: 0, high: 1}
    let:
      total: 1 + sum(x1:x4)
    baseline: 1 + x1 - x2 + x3^3 + exp(x4)
    contrast: 3 - 5*x1 + 2*x2 - 3*x3 + x4
    propensity: expit(-total/2)
    noise: {sd: (1 + a)*total}
