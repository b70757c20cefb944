"""Databento's status records."""
