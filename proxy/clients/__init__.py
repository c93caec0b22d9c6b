"""Client connections: requests in, responses out. Nothing here knows of the cache."""
