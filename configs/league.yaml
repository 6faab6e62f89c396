# Every method at its defaults, on the twelve settings of Fan's paper and on every bundled design in which
# the best arm varies, with n at most 1,000. Develop a method with --seed, so that this seed stays a fair test.
seed: 730194
replicates: 15
test_size: 2000

models:
  # The paper's twelve
  fan-linear: {design: fan-linear, n: [30, 100, 200]}
  fan-nonlinear: {design: fan-nonlinear, n: [30, 100, 200]}
  fan-model-1: {design: fan-model-1}
  fan-model-2: {design: fan-model-2}
  fan-model-3: {design: fan-model-3}
  fan-model-4: {design: fan-model-4}
  fan-model-5: {design: fan-model-5}
  fan-model-6: {design: fan-model-6}
  # Two arms, numeric outcome
  fan-linear-discrete: {design: fan-linear-discrete}
  nie-2021-b: {design: nie-2021-b}
  nie-2021-d: {design: nie-2021-d}
  powers-2018-3: {design: powers-2018-3}
  powers-2018-5: {design: powers-2018-5}
  powers-2018-6: {design: powers-2018-6}
  powers-2018-7: {design: powers-2018-7}
  powers-2018-8: {design: powers-2018-8}
  kunzel-2019-linear: {design: kunzel-2019-linear, n: 1000}
  zhao-2012-1: {design: zhao-2012-1}
  zhao-2012-3: {design: zhao-2012-3}
  zhao-2012-4: {design: zhao-2012-4}
  qian-2011-2: {design: qian-2011-2}
  qian-2011-3: {design: qian-2011-3}
  tian-2014-independent: {design: tian-2014-independent}
  tian-2014-correlated: {design: tian-2014-correlated}
  zhang-2023-heteroscedastic: {design: zhang-2023-heteroscedastic, n: 1000}
  # Several arms
  zhou-2023-regions: {design: zhou-2023-regions}
  grf-2019-three-arm: {design: grf-2019-three-arm}
  huling-2021-three-arm: {design: huling-2021-three-arm}
  li-2023-quadrants: {design: li-2023-quadrants}
  # Binary outcome
  luedtke-2016-mixture: {design: luedtke-2016-mixture}
  montoya-2023-simple: {design: montoya-2023-simple}
  tlverse-2021-binary: {design: tlverse-2021-binary}
  # Censored outcome
  cui-2023-type1: {design: cui-2023-type1, n: 1000}
  cui-2023-type2: {design: cui-2023-type2, n: 1000}
  cui-2023-type3: {design: cui-2023-type3, n: 1000}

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
