"""From a table to the roles of its columns."""
