"""What a controller makes of its measurements and forecasts."""
