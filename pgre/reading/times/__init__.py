"""A column of text becomes times, and the times a grid of steps."""
