"""A reader for each format of frames. `wavesim.files.frames` picks one by the content of the file."""
