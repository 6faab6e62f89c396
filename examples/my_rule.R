# A method in R: glmnet's lasso on the inverse-probability-weighted contrast.
library(glmnet)

my_rule <- function(X, y, treatment, propensity, folds = 5, ...) {
  scores <- (y - mean(y)) * (treatment - propensity) / (propensity * (1 - propensity))
  lasso <- cv.glmnet(X, scores, nfolds = folds)
  effect <- function(X) predict(lasso, X, s = "lambda.min")
  structure(function(X) effect(X) > 0, effect = effect, coef = coef(lasso, s = "lambda.min")[-1])
}
attr(my_rule, "takes") <- character()  # two arms, and no censoring
