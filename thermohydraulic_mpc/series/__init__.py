"""Reading time series, and averaging them over steps."""
