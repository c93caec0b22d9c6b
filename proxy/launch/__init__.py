"""What `gammaproxy run` does around its command: finding a proxy, and the environment."""
