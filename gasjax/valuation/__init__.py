"""Intrinsic value, the policy and its evaluation, hedges, bounds and Greeks."""
