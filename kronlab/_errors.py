"""The errors by which kronlab refuses a job on purpose.

A slip in the code makes Python and NumPy raise a plain ValueError too. These kinds let the command
tell the two apart, and call only the slip a bug.
"""


class InputError(ValueError):
    """An argument or a file cannot give a right result. The message names the cause."""


class DeviceError(RuntimeError):
    """The GPU that was asked for cannot be used. The message gives the remedy."""
