"""Storage terms, the arrays by day that they become, and the cash of a move."""
