"""What the model is: its settings, its NumPyro declaration, simulation, link probabilities."""
