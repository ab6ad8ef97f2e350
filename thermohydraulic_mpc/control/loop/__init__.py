"""The parts of a closed loop: its plant, what the controller is told, and the result."""
