source: Tian, Alizadeh, Gentles & Tibshirani 2014
citation: A simple method for estimating interactions between a treatment and a large number of covariates, JASA 109.
provenance: not checked against a source.
note: The source codes the arms as -1 and 1, hence the factor 2 in the contrast.
shared:
  n: 100
  d: 50
  baseline: (1 + sum(x3:x10)/2)^2/6 - contrast/2
  contrast: 2*(0.4 + 0.8*(x1 - x2 + x3 - x4 + x1*x2))
  noise: {sd: sqrt(2)}
designs:
  tian-2014-independent: {}
  tian-2014-correlated:
    covariates: {distribution: normal, rho: 1/3, correlation: exchangeable}
