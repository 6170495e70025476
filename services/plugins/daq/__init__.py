"""An NI data acquisition board: outputs and inputs on one sample clock."""
