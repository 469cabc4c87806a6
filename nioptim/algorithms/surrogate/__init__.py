"""The surrogate layer: an archive, Gaussian processes, acquisitions and a trust region."""
