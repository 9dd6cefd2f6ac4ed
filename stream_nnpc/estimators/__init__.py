"""The method in the manner of scikit-learn and river, and advice on its settings. Only `stream` imports river."""
