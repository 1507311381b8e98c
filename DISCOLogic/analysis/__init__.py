"""What follows from a registration: landmark error, lung function and the verdict on its quality."""
