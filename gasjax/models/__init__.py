"""Price dynamics, behind `PriceModel`."""
