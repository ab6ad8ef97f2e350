"""Controller, plant and the loop that joins them."""
