"""Private set intersection (PSI), and the oblivious functions and hash tables behind it."""
