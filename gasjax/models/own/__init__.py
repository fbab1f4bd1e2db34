"""What a model that was made in Python gets from its `update` and its declared ranges."""
