"""What every layer needs: errors, strict settings, seeds and the file encoding."""
