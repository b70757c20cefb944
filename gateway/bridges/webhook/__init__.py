"""Halt and resume alerts, posted to a URL."""
