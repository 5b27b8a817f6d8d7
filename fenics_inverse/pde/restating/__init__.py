"""The same model in other terms: on a moved body, in richer spaces, or on a finer mesh."""
