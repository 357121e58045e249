name: compiled
