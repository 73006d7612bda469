"""Two codecs for pictures that a JPEG or video decoder made: `ycbcr` undoes its colours, and `once-jpeg` all of it."""
