"""Makes one trace of the requests that were read: numbered, in order, and whole."""
