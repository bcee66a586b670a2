"""From files, tables and arrays to checked, labelled observations and their Gram matrices."""
