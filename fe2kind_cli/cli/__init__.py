"""The commands. Nothing else prints: results go to stdout, and everything else to stderr."""
