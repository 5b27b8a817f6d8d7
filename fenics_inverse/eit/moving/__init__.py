"""Images that move: what is done with all the frames of a recording."""
