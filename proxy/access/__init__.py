"""Who may use the proxy, and where they may go."""
