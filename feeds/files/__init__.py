"""Saved input: compression, capture files, format detection, and the reader that joins them to the decoders."""
