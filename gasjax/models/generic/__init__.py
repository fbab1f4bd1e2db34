"""The fit and the filter that any model gets from its `update` and its declared ranges."""
