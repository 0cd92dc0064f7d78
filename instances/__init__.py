"""The bundled instances, which the wheel ships as `marketmodel.instances`."""
