"""Reading and writing tables, geodata, grid references and dates."""
