"""The fit that users hold: running it, keeping it, and reading it."""
