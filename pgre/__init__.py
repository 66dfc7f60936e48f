"""Forecast and understand temporal knowledge graphs with a Poisson-Gamma model."""
