"""Plants that other simulators compute."""
