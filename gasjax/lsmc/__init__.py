"""Least-squares Monte Carlo: the policy, its hedges, its bound, Greeks and triggers."""
