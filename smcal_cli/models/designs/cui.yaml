source: Cui, Kosorok, Sverdrup, Wager & Zhu 2023
citation: Estimating heterogeneous treatment effects with right-censored data via causal survival forests, JRSS B 85.
provenance: the authors' code (grf, generate_causal_survival_data).
shared:
  n: 2000
  d: 15
  covariates: {distribution: uniform, low: 0, high: 1}
  propensity: (1 + dbeta(x1, 2, 4))/4
designs:
  cui-2023-simple1:
    note: The package's example. Treatment is better for everybody.
    n: 1000
    d: 5
    propensity: 0.5
    outcome:
      kind: survival
      horizon: 1
      time: {distribution: exponential, rate: 1/x1, shift: a}
      censoring: {distribution: uniform, low: 0, high: 2}
  cui-2023-type1:
    let:
      early: x1 < 0.5
      g: -1.75 - 0.5*sqrt(x2) + 0.2*x3 + (1.15 + 0.5*early - 0.3*sqrt(x2))*a
    baseline: -1.85 - 0.8*early + 0.7*sqrt(x2) + 0.2*x3
    contrast: 0.7 - 0.4*early - 0.4*sqrt(x2)
    outcome:
      kind: survival
      horizon: 1.5
      time: {distribution: lognormal, meanlog: eta, sdlog: 1}
      censoring: {distribution: weibull, shape: 2, scale: exp(-g/2)}
  cui-2023-type2:
    baseline: -x1
    contrast: 0.5 - x2
    outcome:
      kind: survival
      horizon: 2
      time: {distribution: weibull, shape: 0.5, scale: exp(2*eta)}
      censoring: {distribution: uniform, low: 0, high: 3}
  cui-2023-type3:
    note: Times are whole numbers, so many are tied.
    baseline: 6 + x2^2 + x3
    contrast: 2*(sqrt(x1) - 0.3)
    outcome:
      kind: survival
      horizon: 15
      time: {distribution: poisson, mean: eta}
      censoring: {distribution: poisson, mean: 12 + log(1 + exp(x3))}
  cui-2023-type4:
    note: Times are whole numbers, many of them 0. Treatment is never worse.
    baseline: x2 + x3
    contrast: max(x1 - 0.3, 0)
    propensity: expit(x1)*expit(x2)
    outcome:
      kind: survival
      horizon: 3
      time: {distribution: poisson, mean: eta}
      censoring: {distribution: poisson, mean: 1 + log(1 + exp(x3))}
