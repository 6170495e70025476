
arena: $arena   # the generation, then rows x columns of panels
controller: $controller
