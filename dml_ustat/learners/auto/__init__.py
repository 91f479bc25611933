"""The default learner and its parts: an additive model, corrected by boosted trees."""
