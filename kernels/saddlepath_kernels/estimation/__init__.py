"""Bayesian estimation of the linearised model: likelihood, mode, sampling and smoothing."""
