"""How cells are compared with a robust normal model: transforms, covariance and limits."""
