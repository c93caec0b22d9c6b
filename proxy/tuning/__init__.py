"""Shadow caches and the periodic refit, for the proxy and the simulator alike."""
