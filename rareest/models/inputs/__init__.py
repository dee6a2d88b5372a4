"""The random inputs of a static model, as functions of standard normals."""
