"""Everything that turns bytes from the outside into notices. Internal: see docs/compatibility.md."""
