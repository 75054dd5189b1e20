"""One file per format: bytes to arrays, tables and config trees, with no physics."""
