"""Dynare's language: macros, statements, grammar and meaning."""
