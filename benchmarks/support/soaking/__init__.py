"""The soak's origin, its clients, and its kinds of traffic, which `kinds` lists.

They are threads on blocking sockets, so that no event loop's TLS or buffering can itself lose
bytes or hide how a connection ended.
"""
