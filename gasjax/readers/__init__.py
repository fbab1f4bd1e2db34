"""Files into curves and histories: cells, sheets, and a module for each family of layouts."""
