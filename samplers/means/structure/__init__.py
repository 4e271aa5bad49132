"""The pieces of a structured mean: the rows' layout, their weights, people, lags and factors."""
