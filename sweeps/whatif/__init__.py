"""What a fitted model says would happen: scenarios, and the search for a policy."""
