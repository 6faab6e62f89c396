# Needs EconML: pip install ".[peers]"
replicates: 20

models:
  Step:
    n: 400
    d: 10
    beta: {x1: 1}
    baseline: x2 + x3
    contrast: 2*sign(index - 0.3)

methods:
  Forest: {method: policy_forest.py:PolicyForest, trees: 40, propensity: estimate}
  qlasso: {method: qlasso}
  oracle: {method: oracle}
