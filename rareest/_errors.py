"""The exceptions and the warning that users may catch."""


class ModelError(ValueError):
    """One of the model's functions returned something that cannot be used."""


class StorageError(ValueError):
    """A saved result or a checkpoint is damaged, in use, or belongs to another run."""


class ReliabilityWarning(UserWarning):
    """An error bar cannot be trusted. The message names the cause and what to change."""
