"""One module for each file format, which turns bytes into arrays and tables. It has no physics."""
