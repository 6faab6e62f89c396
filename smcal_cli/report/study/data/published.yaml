# What the labels of published.csv stand for. A study is compared by these definitions, never by its labels.
#
# Tables 1-3: Angzhi Fan, "Smoothed Concordance-Assisted Learning for Optimal Treatment Decision in High
# Dimensional Data". Its SCAL and POWL rows, and "Liang et al. Table 3": Liang, Lu, Song and Wang, "Sparse
# Concordance-Assisted Learning for Optimal Treatment Decision", Journal of Machine Learning Research 18.
#
# In published.csv, `metric` is what a figure really is: the paper's "MSE" for SMCAL is `l2`. `status` is
# `expected` (a correct run should match), `erratum` (it should not) or `quoted` (from Liang et al.).

# The bundled designs; n and d are in published.csv.
models:
  Linear: fan-linear
  Linear discrete: fan-linear-discrete
  Nonlinear: fan-nonlinear
  Model 1: fan-model-1
  Model 2: fan-model-2
  Model 3: fan-model-3
  Model 4: fan-model-4
  Model 5: fan-model-5
  Model 6: fan-model-6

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
