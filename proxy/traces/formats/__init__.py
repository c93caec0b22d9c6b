"""The formats of logs and traces. Each is an entry in `detection.FORMATS`."""
