"""The contract, the registry, and our own estimators, one to a file."""
