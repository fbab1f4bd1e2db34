"""The model in which spot delivers into its own month. See docs/reference/models.md."""
