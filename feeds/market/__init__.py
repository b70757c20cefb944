"""The terms of the US stock market: symbols, venues, halt reasons, New York time and the trading calendar."""
