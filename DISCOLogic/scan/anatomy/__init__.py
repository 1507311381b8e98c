"""The body, the bones and the chest cavity, from grey values and shape."""
