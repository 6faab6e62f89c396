source: Li et al. 2023
citation: >-
  Multicategory matched learning for estimating optimal individualized treatment rules in observational
  studies (the year is unchecked).
provenance: the authors' code (XuqiaoLi/MultiMatchITR; linear boundary, harder main effect, multinomial logit).
note: >-
  This is the authors' test population. They train on n/4 subjects an arm, kept from a larger draw; here
  training subjects come from the population itself. The noise is uniform on (-0.5, 0.5).
designs:
  li-2023-quadrants:
    n: 1000
    d: 6
    covariates: {distribution: uniform, low: 0, high: 1}
    let:
      best: where(x2 > 0.5, where(x1 > 0.5, 0, 1), where(x1 > 0.5, 3, 2))
      mu: 2*(a == best) + x1^2 + exp(-x3 - x4) + 0.5
    arms:
      A: {mean: mu, weight: 1}
      B: {mean: mu, weight: exp(x3 - x2)}
      C: {mean: mu, weight: exp(3*x4 - x2)}
      D: {mean: mu, weight: exp(4*x6 - x2 - 2*x3)}
    noise: {distribution: uniform, sd: 1/sqrt(12)}
