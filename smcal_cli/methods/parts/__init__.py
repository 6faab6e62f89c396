"""What estimators share: scores, nuisance fits, folds and thresholds."""
