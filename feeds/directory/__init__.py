"""Symbol directories, which say where each symbol is listed."""
