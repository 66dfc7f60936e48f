"""The sweep, what it reads, and the sweep as a NumPyro kernel. It names no term."""
