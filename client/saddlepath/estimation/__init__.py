"""Bayesian estimation: data, the posterior on a server, and its results."""
