"""Pictures of a frame, drawn on the server so that a browser is never sent its units."""
