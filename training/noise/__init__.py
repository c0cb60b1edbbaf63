"""The two models of noise removal, and the generated recordings that they learn from."""
