"""Figueiredo et al.: each sample is coded with a Laplace distribution that a network reads off its neighbours."""
