"""What every layer needs: errors, settings, messages and threads."""
