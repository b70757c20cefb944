"""IEX's feeds."""
