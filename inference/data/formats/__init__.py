"""A reader for each binary format and for data frames. `detect` lists the formats, and tells a file's own."""
