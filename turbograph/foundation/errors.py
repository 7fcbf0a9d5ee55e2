"""The errors that turbograph raises. Each message is one line that names the cause."""


class TurboError(Exception):
    """The base of every error that turbograph raises on purpose."""


class ConfigError(TurboError, ValueError):
    """A config, a parameter or an input cannot be used."""


class WiringError(ConfigError):
    """The ports or the schedule of a graph do not fit together."""


class MessageError(TurboError, RuntimeError):
    """A subgraph sent a message that breaks its port's contract, such as a non-finite one."""


class SolverWarning(UserWarning):
    """A solver's answer is finite, but should not be believed."""
