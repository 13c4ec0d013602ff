"""Config files to problems. Units end here."""
