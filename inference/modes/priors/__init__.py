"""The priors on Ω that EM serves, one in each file."""
