"""The named learners, and the adapter for a user's. Only this package knows LightGBM."""
