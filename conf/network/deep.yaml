# Two layers. Every encoding takes any depth.
hidden: [128, 64]
form: relu
