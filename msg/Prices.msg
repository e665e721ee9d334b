# The prices of the coupled constraints, latched on an agent's `prices` topic after each solve.
# The arrays are empty where the solve did not end as `solved`, or where the method gives no prices.

std_msgs/Header header   # the same as that of the `solution` of this solve
uint64 solve
string agent

string[] labels          # the labels and their sizes, in the order of values
uint32[] sizes
# The derivative of the optimal cost with respect to each label's summed right-hand side, a matrix by rows.
# So a binding <= has a negative price.
float64[] values
