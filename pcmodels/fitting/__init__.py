"""What all models share: settings, the estimator, the fit, summaries, predictions and saved fits."""
