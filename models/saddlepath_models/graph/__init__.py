"""Expressions, their derivatives, and the forms of a model that solvers evaluate."""
