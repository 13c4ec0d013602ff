"""Files to and from objects: text, tables, and the pulse formats of instruments."""
