"""Whether to believe a sampler or a fit: calibration and diagnostics."""
