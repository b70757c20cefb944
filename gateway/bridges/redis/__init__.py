"""Verdicts in Redis or Valkey: a hash of rows, a stream of changes, and a key that expires unless it is renewed."""
