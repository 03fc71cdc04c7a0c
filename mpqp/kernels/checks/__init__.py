"""The referee's kernels. They hold none of its tolerances: `mpqp.verification` hands those over."""
