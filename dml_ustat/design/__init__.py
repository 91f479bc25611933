"""From a formula and a DataFrame to a Sample. Only this layer knows patsy."""
