"""`--method tiles`: the posterior of very many variables, from small overlapping tiles."""
