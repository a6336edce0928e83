"""The compiled core, built from ext/. Call it through tester.kernels."""
