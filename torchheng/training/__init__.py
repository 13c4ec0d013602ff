"""From a problem to a trained pulse. Only `module`, `callbacks` and `fit` import Lightning."""
