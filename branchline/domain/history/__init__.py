"""What a run did: workflows, branches, events and the folds over them."""
