"""The free public halt pages, live and saved, and plain lists of halts."""
