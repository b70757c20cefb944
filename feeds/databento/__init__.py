"""Databento's status records, live and in files."""
