"""The case file: its schema, and its translation into contracts and models."""
