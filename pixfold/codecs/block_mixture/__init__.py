"""Masmoudi, Puech and Masmoudi: each block is coded with a mixture of its neighbours' histograms."""
