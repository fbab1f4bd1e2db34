"""The model in which spot delivers into its own month. docs/desk.md has its equations."""
