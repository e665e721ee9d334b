"""Who hears whom in each slot."""
