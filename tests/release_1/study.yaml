# Run by release 4c52a42, which wrote results/, export.csv and table.csv.
seed: 5
replicates: 2
test_size: 300
defaults: {n: 60, d: 12, beta: {x1: 2, x2: 1.8, x6: -1.6}}
models:
  Plain: {baseline: 3 - x1 + x2}
  Coarse:
    covariates: {rho: 0.2, levels: 5}
    baseline: sin(x1) + x2^2
    contrast: exp(index/3) - 1
    propensity: expit(0.4*x10)
    noise: {distribution: t, df: 5, sd: 2}
methods:
  Paper: {method: smcal, tuning: paper, anchor: x1, anchor_sign: 1}
  SMCAL: smcal
  SCAL: {method: scal, standardize: false, validation: 100}
  POWL: {method: powl, propensity: estimate}
  PAL: {method: pal, bounds: itrselect, propensity: estimate}
  Plus: smcal_plus
  Q: qlasso
  Own: {method: own.py:Own, cut: 0.5}
  All: treat_all
  Best: oracle
