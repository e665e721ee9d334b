"""What one agent knows: expressions, uncertainty sets and its own problem."""
