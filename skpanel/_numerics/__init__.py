"""Array functions, which know nothing of tables or estimators."""
