"""From posterior draws to named links with their probabilities."""
