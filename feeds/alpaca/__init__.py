"""Alpaca's stream of trading statuses, live and saved."""
