"""A grid of text becomes columns, each with its role."""
