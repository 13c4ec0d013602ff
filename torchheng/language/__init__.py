"""The language of configs: YAML, expressions and units, read as numbers and operators."""
