"""A store's hold on its topics: only one store uses them, and one that went back in time first catches up."""
