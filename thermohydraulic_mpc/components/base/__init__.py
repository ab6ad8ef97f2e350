"""What components are made of, and how joined ones become equations."""
