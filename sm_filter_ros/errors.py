"""The errors that a user can cause. Each message names the cause and, where there is one, the remedy."""


class SmFilterError(ValueError):
    """Bad input of any kind."""


class ModelError(SmFilterError):
    """A model file is missing, damaged, too large or from a newer release."""


class FitError(SmFilterError):
    """No model can be learned from these data and settings."""


class LogError(SmFilterError):
    """A bag or table cannot be read, or only by guessing."""


class SignalError(SmFilterError):
    """A signal's name is malformed or matches nothing."""
