"""Templates from which `rigbus up` writes the configuration of supervisord."""
