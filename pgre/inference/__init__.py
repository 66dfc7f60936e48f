"""How the model is fitted. Nothing here reads a file or prints."""
