"""Small rules that every stage shares: arguments, labels, weights, findings and their wording."""
