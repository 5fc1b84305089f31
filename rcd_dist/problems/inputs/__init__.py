"""The user's matrices, vectors and data sets, checked and in the form that the kernels take."""
