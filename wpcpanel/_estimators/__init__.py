"""The estimators, on arrays: a file for each, which reads like its algorithm."""
