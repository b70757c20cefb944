"""Speed, measured beside a peer in the same run. docs/design/performance.md has the figures and their method."""
