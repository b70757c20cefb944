"""Exchange and SIP wire formats: bytes in, notices out. Nothing here does I/O or reads a clock."""
