# A taste of league.yaml: every method, on a few small settings of each family, with another seed.
seed: 2718
replicates: 3
test_size: 2000

models:
  fan-nonlinear: {design: fan-nonlinear, n: 100}
  nie-2021-b: {design: nie-2021-b, n: 200}
  qian-2011-3: {design: qian-2011-3, n: 200}
  grf-2019-three-arm: {design: grf-2019-three-arm, n: 200}
  tlverse-2021-binary: {design: tlverse-2021-binary, n: 200}
  cui-2023-type2: {design: cui-2023-type2, n: 200, d: 5}

methods:
  - auto
  - smcal_plus
  - smcal
  - scal
  - powl
  - pal
  - cal
  - qlasso
  - s_learner
  - t_learner
  - x_learner
  - r_learner
  - dr_learner
  - causal_forest
  - bcf
  - owl
  - rwl
  - d_learning
  - policy_tree
  - treat_all
  - treat_none
  - oracle
