"""What the requests of image registries, model hubs and git mean, and how to ask their origins."""
