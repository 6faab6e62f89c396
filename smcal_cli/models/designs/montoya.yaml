source: Montoya et al. 2023
citation: The optimal dynamic treatment rule superlearner, International Journal of Biostatistics (online in 2022).
provenance: the authors' code (lmmontoya/SL.ODTR).
designs:
  montoya-2023-simple:
    n: 1000
    d: 4
    baseline: x1
    contrast: 0.1 + x1
    outcome: {kind: binary, link: logit}
