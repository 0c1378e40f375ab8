"""Training of the networks. Only this folder and the torch module need torch."""
