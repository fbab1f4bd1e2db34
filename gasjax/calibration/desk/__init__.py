"""The desk model's fit: the level of volatility, then the curve and the basis at that level."""
