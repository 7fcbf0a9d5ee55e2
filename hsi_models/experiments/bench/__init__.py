"""The measurements of `hutamp bench`. Each yields the rows of a table, its heading first."""
