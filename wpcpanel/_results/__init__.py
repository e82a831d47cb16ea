"""What the results of the models share: coefficients, and apart from them, factors."""
