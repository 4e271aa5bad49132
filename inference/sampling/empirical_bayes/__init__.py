"""The adjusted model by empirical Bayes."""
