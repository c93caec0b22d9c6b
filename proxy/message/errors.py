"""The errors that parsing raises."""


class BadRequestError(Exception):
    """A request that cannot be served. The message is for the client."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


class BadResponseError(Exception):
    """The message completes a sentence that begins with the origin's name."""


class BadChunkError(BadRequestError, BadResponseError):
    """A chunked body is malformed, whichever side sent it."""
