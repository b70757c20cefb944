"""The daemon and its command line. Internal: see docs/compatibility.md."""
