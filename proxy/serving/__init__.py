"""A request's steps, and the answers that they lead to. Start at `steps`."""
