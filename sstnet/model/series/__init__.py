"""From curves to steps, anomalies and innovations, for the variants that follow them in time."""
