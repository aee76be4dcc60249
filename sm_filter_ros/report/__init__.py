"""The report on a model and a log: measurements, plots and the HTML page."""
