"""The graph type, its readers and the named data sets."""
