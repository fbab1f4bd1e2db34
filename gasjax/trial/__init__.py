"""`gasjax devices --check`: whether a device gives the CPU's figures, and how quickly."""
