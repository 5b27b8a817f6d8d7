"""The one loop around every method: history, stopping, callbacks, progress, checkpoints and Ctrl-C."""

__all__: list[str] = []
