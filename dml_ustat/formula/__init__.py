"""Formula functions: see :mod:`dml_ustat.formula.api`."""
