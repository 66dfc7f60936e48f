"""A file, a folder or a DataFrame becomes a grid of text."""
