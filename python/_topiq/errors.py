"""What topiq raises and warns of. A file that cannot be read or written is a plain `OSError`."""


class TopiqError(Exception):
    """The base of topiq's own errors."""


class InputError(TopiqError, ValueError):
    """An argument, an expression or an array makes no sense, or is past a limit."""


class DamagedError(TopiqError):
    """Stored bytes are missing, cut short or altered."""


class CompressorError(TopiqError):
    """A compressor failed, crashed or ran out of time."""


class TopiqWarning(UserWarning):
    """A reason to doubt an answer or an input."""
