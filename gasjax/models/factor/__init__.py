"""Lognormal factor models: their dynamics, keys and fit."""
