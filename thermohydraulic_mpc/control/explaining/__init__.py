"""What a plan's multipliers say: which limits cost money, and what heat is worth."""
