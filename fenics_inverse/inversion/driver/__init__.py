"""The one loop around every method: history, stopping, callbacks, progress, checkpoints and Ctrl-C."""
