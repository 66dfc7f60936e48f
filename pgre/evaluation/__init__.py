"""Metrics, protocols and counting baselines."""
