"""From synchronised samples to symbols, and the meters that say how good they are."""
