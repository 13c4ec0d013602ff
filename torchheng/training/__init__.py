"""From a config to a trained pulse. Only `module` and the modules that use it import Lightning."""
