source: Zhou, Athey & Wager 2023
citation: "Offline multi-action policy learning: generalization and optimization, Operations Research 71."
provenance: the authors' code (policytree, gen_data_mapl).
designs:
  zhou-2023-regions:
    n: 1000
    d: 10
    covariates: {distribution: uniform, low: 0, high: 1}
    let:
      box: x5 < 0.6 and x7 > 0.35
      corners: (x5/0.6)^2 + (x7/0.35)^2 < 1 or ((1 - x5)/0.4)^2 + ((1 - x7)/0.35)^2 < 1
    arms:
      A:
        mean: where(box, 3, corners, -1.5, 1.5)
      B:
        mean: where(box, 2, corners, 0, 2)
        propensity: where(box, 0.6, corners, 0.2, 0.6)
      C:
        mean: where(box, 1, 1.5)
    noise: {sd: 2}
