source: Qian & Murphy 2011
citation: Performance guarantees for individualized treatment rules, Annals of Statistics 39.
provenance: not checked against a source.
note: The source codes the arms as -1 and 1, hence the factor 2 in the contrast.
shared:
  n: 256
  d: 5
  covariates: {distribution: uniform, low: -1, high: 1}
  baseline: 1 + 2*x1 + x2 + x3/2 - contrast/2
designs:
  qian-2011-2:
    contrast: 2*0.424*(1 - x1 - x2)
  qian-2011-3:
    contrast: 2*0.446*sign(x1)*(1 - x1)^2
