"""From a path to a table or to arrays. The suffix gives the format, and a library reads it."""
