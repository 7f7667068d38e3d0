"""Ways to let an element gain from its neighbours before it is ranked."""
