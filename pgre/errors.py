"""The error and the warning that pgre raises for things a user can put right."""


class PgreError(ValueError):
    """Bad input or settings. The message names the cause; the command line shows only that."""


class PgreWarning(UserWarning):
    """The job goes on, but its result may not be what the user expects."""


class UnsavedWarning(PgreWarning, PgreError):
    """A checkpoint failed. Python keeps the fit in hand; a command has none, and stops instead."""
