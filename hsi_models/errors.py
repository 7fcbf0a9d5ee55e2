"""The error that a user can mend."""


class InputError(ValueError):
    """A file, array or option cannot be used.

    The message is one line, with the cause and then the remedy. It is a `ValueError`.
    """


def missing_extra(purpose: str, extra: str, cause: ImportError) -> InputError:
    """The error for something that needs packages that are not installed."""
    package = f" ({cause.name} is missing)" if cause.name else ""
    return InputError(
        f"{purpose} needs the extra '{extra}'{package}; run pip install 'turbograph-hsi[{extra}]'"
    )
