"""Which futures are worth dealing, and the risk that they leave. docs/book.md has the rule."""
