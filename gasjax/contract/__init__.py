"""Storage terms, and the arrays by day that they become."""
