"""The pictures of each analysis: a module of its name, with `pictures(store, answer)`."""
