"""The verbs with which a model is built, for any fit that can say what its terms are."""
