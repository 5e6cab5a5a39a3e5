"""A scheme's frame: holding it, replacing it and restratifying it."""
