"""The history terms: each effect of ``models/effects.py`` adds a weight times its covariate."""
