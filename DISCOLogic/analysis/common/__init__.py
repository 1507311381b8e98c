"""What lung function and quality control both work on."""
