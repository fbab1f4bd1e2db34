"""Results as summaries, tables, plots and HTML reports."""
