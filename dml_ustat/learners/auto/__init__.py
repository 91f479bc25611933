"""The default learner and its parts: an additive model, mended by boosted trees."""
