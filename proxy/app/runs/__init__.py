"""The owner's end of `gammaproxy run`: a listener for each run, over one store."""
