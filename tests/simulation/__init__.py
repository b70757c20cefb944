"""The real gateway and client, on a simulated clock, market, network and broker. See docs/design/promises.md."""
