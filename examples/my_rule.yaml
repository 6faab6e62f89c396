# Needs R with glmnet. smcal simulate examples/my_rule.yaml && smcal table results/my_rule
replicates: 20

models:
  Linear:
    n: 200
    d: 20
    beta: {x1: 2, x2: 1.8, x6: -1.6}
    baseline: 3 - x1 + x2

methods:
  Mine: {method: my_rule.R:my_rule, folds: 10}
  qlasso: {method: qlasso}
