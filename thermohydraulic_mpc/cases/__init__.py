"""Case files, and running them."""
