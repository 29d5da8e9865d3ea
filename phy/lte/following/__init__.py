"""Following a known cell through a recording, of any frame structure, and readying it to be sent again."""
