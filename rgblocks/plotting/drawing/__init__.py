"""Block diagrams as pictures: placing the blocks, routing the wires, and painting them."""
