"""The language of configs: YAML, expressions and units, read as numbers and operators.

A config passes through these modules in turn:

- `yaml_data` and `document` turn its text into plain data, and remember the line of each key.
- `fields` checks that data against the schema.
- `syntax` parses each expression into a tree.
- `expressions` evaluates the tree, with `arithmetic`, `sites`, `site_index`, `functions` and
  `gates`.
- `hints` words the error for an unknown name, and `two_pi` warns of a misplaced factor 2π.
- `reader` and `states` check each value's unit and shape, and name its key in any error.
"""
