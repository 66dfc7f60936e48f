"""What the model is: its settings, its table of effects, and its NumPyro declaration."""
