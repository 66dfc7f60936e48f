"""The Gibbs blocks, one a module. Gam(shape, rate) throughout."""
