"""The linear model: its design, its fit, and its statistics under shuffling."""
