source: Powers et al. 2018
citation: Some methods for heterogeneous treatment effect estimation in high dimensions, Statistics in Medicine 37.
provenance: a third party's code, which agrees in every function, size and sd.
note: Variants circulate, with the functions shifted to mean zero and another f3.
shared:
  covariates: {margins: [normal, bernoulli]}
  let:
    f1: 0
    f2: 5*(x1 > 1) - 5
    f3: 2*x1 - 4
    f4: 8 - 4*x2 - 2*x4 - x6
    f5: x1 + x3 + x5 + x7 + x8 + x9 - 2
    f6: 4*(x1 > 1 and x3 > 0) + 4*(x5 > 1 and x7 > 0) + 2*x8*x9
    f7: (sum(x1:x9:2^2) + sum(x2:x8:2) - 11)/2
    f8: (f4 + f5)/sqrt(2)
designs:
  powers-2018-1: {n: 200, d: 400, baseline: f8 - contrast/2, contrast: f1}
  powers-2018-2: {n: 200, d: 400, baseline: f5 - contrast/2, contrast: f2, noise: {sd: 0.5}}
  powers-2018-3: {n: 300, d: 300, baseline: f4 - contrast/2, contrast: f3}
  powers-2018-4: {n: 300, d: 300, baseline: f7 - contrast/2, contrast: f4, noise: {sd: 0.5}}
  powers-2018-5: {n: 400, d: 200, baseline: f3 - contrast/2, contrast: f5}
  powers-2018-6: {n: 400, d: 200, baseline: f1 - contrast/2, contrast: f6}
  powers-2018-7: {n: 1000, d: 100, baseline: f2 - contrast/2, contrast: f7, noise: {sd: 2}}
  powers-2018-8: {n: 1000, d: 100, baseline: f6 - contrast/2, contrast: f8, noise: {sd: 2}}
