"""The bundled instances, the suite on which solvers are compared, and the sources' figures."""
