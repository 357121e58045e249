hidden: [96, 64, 64]
