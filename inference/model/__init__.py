"""From options to a NumPyro model and its arguments. Every refusal of a combination of options is here."""
