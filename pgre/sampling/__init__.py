"""Random draws that know no model: the kernels, and the conditionals drawn through them."""
