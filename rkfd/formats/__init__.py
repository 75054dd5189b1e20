"""One file per format: bytes to arrays and tables, with no physics."""
