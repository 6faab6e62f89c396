# What the labels of published.csv stand for. A study is compared by these definitions, never by its labels.
#
# Tables 1-3: Angzhi Fan, "Smoothed Concordance-Assisted Learning for Optimal Treatment Decision in High
# Dimensional Data". Its SCAL and POWL rows, and "Liang et al. Table 3": Liang, Lu, Song and Wang, "Sparse
# Concordance-Assisted Learning for Optimal Treatment Decision", Journal of Machine Learning Research 18.
#
# In published.csv, `metric` is what a figure really is: the paper's "MSE" for SMCAL is `l2`. `status` is
# `expected` (a correct run should match), `erratum` (it should not) or `quoted` (from Liang et al.).

# As in a study file; n and d are in published.csv.
models:
  Linear: &linear
    covariates: {distribution: uniform}
    beta: {x1: -1, x2: -1}
    baseline: 1 + 2*x1 + x2 + 0.5*x3 - 0.442*(1 - x1 - x2)
    contrast: 0.884*(1 + index)
  Linear discrete: {<<: *linear, covariates: {distribution: uniform, levels: 10}}
  Nonlinear:
    covariates: {distribution: normal}
    beta: {x1: 1, x2: 1, x3: -1, x4: 1}
    baseline: 1 + x1 - x2 + x3 + x4
    contrast: exp(1 + index) - e
    noise: {distribution: normal, sd: 0.5}
  Model 1: &model1
    covariates: {distribution: normal}
    beta: {x1: 2, x2: 1.8, x6: -1.6}
    baseline: 3 - x1 + x2
    contrast: index
  Model 2: {<<: *model1, baseline: &quadratic 3 - 0.5*(x1 + 0.5*x2)^2 + 0.625*x2^2}
  Model 3: {<<: *model1, baseline: &sines 1 - sin(x1) + sin(x2)}
  Model 4: &model4 {<<: *model1, beta: {x1: 1, x2: 0.9, x6: -0.8}, contrast: index^3}
  Model 5: {<<: *model4, baseline: *quadratic}
  Model 6: {<<: *model4, baseline: *sines}

# By source: each option, with the spellings that give the published run. null stands for leaving it out.
methods:
  Table 3: &methods
    SMCAL: &smcal
      method: [smcal]
      tuning: [paper]
      protocol: [null, table3]
      anchor: [x1, 0]
      anchor_sign: [1]
      standardize: [null, false]
      propensity: [null, known]
    SCAL: {method: [scal], standardize: [false], validation: [1000], propensity: [null, known]}
    POWL: {method: [powl], standardize: [false], validation: [1000], propensity: [null, known]}
    PAL: {method: [pal], bounds: [itrselect], criterion: [null, cic], propensity: [estimate]}
  Liang et al. Table 3: *methods
  Table 1: {<<: *methods, SMCAL: {<<: *smcal, protocol: [table1, table2], anchor_sign: [-1]}}
  Table 2: {<<: *methods, SMCAL: {<<: *smcal, protocol: [table2, table1]}}

errata:
  SMCAL: The paper scored SMCAL's PCD and value in Table 1 against x2 and x3; the data came from x1 and x2.
  PAL: The paper applied PAL's rule in Table 2 with the sign of its intercept reversed, which lowers the value.
