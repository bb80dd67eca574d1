"""What every layer needs: errors, settings, seeds, threads, devices, kernels and files."""
