"""The Blocks from which systems are assembled, one to a file."""
