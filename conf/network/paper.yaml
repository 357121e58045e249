# The paper's features, and a plain squared error on the nadir itself.
hidden: [256]
features: paper
loss: mse
logarithmic: false
focus: false
teacher_rows: 0
form: relu
