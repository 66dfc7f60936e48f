"""The graph, its steps, and the cells that are at risk of a link. No files here."""
