"""The `notices` format, which in-house programs write: saved, or followed as it grows."""
