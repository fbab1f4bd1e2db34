"""Backtest and model risk."""
