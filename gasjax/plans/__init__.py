"""Intrinsic value: the exact plan on a curve, and plans that roll.

The package is not called `intrinsic`, since that would hide the function `gasjax.intrinsic`.
"""
