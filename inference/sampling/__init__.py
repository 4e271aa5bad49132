"""The sampled methods: run the chains of a model, and sum them up."""
