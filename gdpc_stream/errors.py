"""Every error that gdpc-stream raises on purpose."""


class GdpcStreamError(Exception):
    """The base of all errors here. The message names the cause and the place."""


class OptionError(GdpcStreamError, ValueError):
    """An argument or flag has a value that cannot be honoured."""


class InputError(GdpcStreamError, ValueError):
    """The data, or the file that holds it, cannot be taken as it is."""


class ArchiveError(GdpcStreamError):
    """An archive cannot be created, opened, read or written."""


class DamageError(ArchiveError):
    """Stored bytes are missing, misplaced or corrupt."""


class VersionError(ArchiveError):
    """The bytes are in a format newer than this release reads."""


class MissingExtraError(GdpcStreamError, ImportError):
    """A feature needs an optional library that is not installed."""
