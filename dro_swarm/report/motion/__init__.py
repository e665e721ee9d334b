"""The robots' motion: an animation in the page, a still figure, and a GIF."""
