"""Reads the files named on a command line, whatever their formats."""
