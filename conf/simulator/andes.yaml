name: andes
