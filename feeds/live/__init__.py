"""Sources that read sockets and files as they fill."""
