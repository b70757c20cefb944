"""Market data vendors: Alpaca, live and saved, and Databento files."""
