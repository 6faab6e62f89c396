source: Fan
citation: Smoothed Concordance-Assisted Learning for Optimal Treatment Decision in High Dimensional Data.
provenance: the paper and the author's notebooks.
note: Table 3, which takes Models 1 to 6 from Liang, Lu, Song & Wang 2018.
shared: {n: 100, d: 500}
designs:
  fan-linear: &linear
    note: Table 1, which runs n = 30, 100 and 200.
    d: 50
    covariates: {distribution: uniform}
    beta: {x1: -1, x2: -1}
    baseline: 1 + 2*x1 + x2 + 0.5*x3 - 0.442*(1 - x1 - x2)
    contrast: 0.884*(1 + index)
  fan-linear-discrete: {<<: *linear, covariates: {distribution: uniform, levels: 10}}
  fan-nonlinear:
    note: Table 2, which runs n = 30, 100 and 200.
    d: 50
    beta: {x1: 1, x2: 1, x3: -1, x4: 1}
    baseline: 1 + x1 - x2 + x3 + x4
    contrast: exp(1 + index) - e
    noise: {sd: 0.5}
  fan-model-1: &first
    beta: {x1: 2, x2: 1.8, x6: -1.6}
    baseline: 3 - x1 + x2
    contrast: index
  fan-model-2: {<<: *first, baseline: &quadratic 3 - 0.5*(x1 + 0.5*x2)^2 + 0.625*x2^2}
  fan-model-3: {<<: *first, baseline: &sines 1 - sin(x1) + sin(x2)}
  fan-model-4: &fourth {<<: *first, beta: {x1: 1, x2: 0.9, x6: -0.8}, contrast: index^3}
  fan-model-5: {<<: *fourth, baseline: *quadratic}
  fan-model-6: {<<: *fourth, baseline: *sines}
