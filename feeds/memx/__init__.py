"""MEMX's feeds."""
