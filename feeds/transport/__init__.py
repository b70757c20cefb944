"""How bytes arrive: UDP, TCP, HTTP and files. Nothing here knows one format from another."""
