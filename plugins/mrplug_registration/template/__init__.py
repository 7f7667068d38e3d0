"""The average of a group of subjects, in a space that favours none of them."""
