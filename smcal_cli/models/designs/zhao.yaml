source: Zhao, Zeng, Rush & Kosorok 2012
citation: Estimating individualized treatment rules using outcome weighted learning, JASA 107.
provenance: a third party's code, which takes n = 500 and truncates the outcome at zero.
note: The source codes the arms as -1 and 1, hence the factor 2 in the contrast.
shared:
  n: 400
  d: 50
  covariates: {distribution: uniform, low: -1, high: 1}
  baseline: 1 + 2*x1 + x2 + x3/2 - contrast/2
designs:
  zhao-2012-1:
    contrast: 2*0.442*(1 - x1 - x2)
  zhao-2012-2:
    note: Control is best for everybody, so this tests no curved boundary. Whether the paper meant that is not known.
    contrast: 2*(x2 - x1^2/4 - 1)
  zhao-2012-3:
    contrast: 2*(0.5 - x1^2 - x2^2)*(x1^2 + x2^2 - 0.3)
  zhao-2012-4:
    contrast: 2*(1 - x1^3 + exp(x3^2 + x5) + 0.6*x6 - (x7 + x8)^2)
