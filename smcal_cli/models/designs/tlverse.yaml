source: Malenica, Coyle & van der Laan 2021
citation: The tmle3mopttx package, and its chapter of the tlverse handbook.
provenance: the authors' code.
note: The handbook prints 1/2 where the code has 1/4. Only 1/4 gives the handbook's own best value, 0.578.
designs:
  tlverse-2021-binary:
    n: 1000
    d: 3
    baseline: expit(5*(x1 - 0.5))/2 + expit(x2*x3)/4
    contrast: (expit(-5*(x1 - 0.5)) - expit(5*(x1 - 0.5)))/2
    propensity: expit(0.8*x1)
    outcome: {kind: binary, link: identity}
