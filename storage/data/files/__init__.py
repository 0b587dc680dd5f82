"""From a file or a frame to an Arrow table. The cells of text files and sheets stay text."""
