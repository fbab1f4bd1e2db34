"""Hubs, curves, histories and the timeline."""
