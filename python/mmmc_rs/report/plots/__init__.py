"""Pictures of models and fits. matplotlib is imported only when one is drawn."""
