"""The inner loops of the package, compiled with numba.

A kernel works on arrays that its caller provides, and usually writes its result into one of them. It
allocates nothing and checks no bounds, so the caller must validate the arrays first.

"The paper", its equation numbers and its lemmas refer to Patrascu and Necoara, who introduced the random
coordinate descent methods 1-CD and 2-CD. These update one and two coordinates (or blocks) in a step.
"""
