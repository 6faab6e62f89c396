source: Luedtke & van der Laan 2016
citation: Super-learning of an optimal dynamic treatment rule, International Journal of Biostatistics 12.
provenance: a third party's code (lmmontoya/SL.ODTR).
note: That code also has a confounded variant, with the propensity expit(x1 + x2).
designs:
  luedtke-2016-mixture:
    n: 1000
    d: 4
    let:
      u: 1 - x1^2 + 3*x2
      v: -0.5 - x3 + 2*x1*x2
    baseline: (expit(u) + expit(v))/2
    contrast: (expit(u + 5*x3^2 - 4.45) + expit(v + 3*abs(x2) - 1.5))/2 - baseline
    outcome: {kind: binary, link: identity}
