"""Messages, flooding and termination counters: the parts that methods are built from."""
