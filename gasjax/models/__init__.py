"""Price dynamics: futures, spot, GARCH, spikes and factors, behind `PriceModel`."""
