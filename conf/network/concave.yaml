# Concave in the MILP's variables, for outer approximation. `hidden` gives the number of planes,
# and then the layers that read the contingency and the loads.
form: concave
