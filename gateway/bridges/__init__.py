"""Bridges carry a client's verdicts to programs that cannot use the client. Each output is one module."""
