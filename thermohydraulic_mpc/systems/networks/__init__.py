"""Networks from tables and from pandapipes."""
