"""Devices, memory, compiled programs and their cache."""
