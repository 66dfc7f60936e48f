"""The rate is the step's scale times a sum of terms. ``registry`` lists them."""
