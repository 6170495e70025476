"""Arena file formats, wire codecs and display modes. No sockets."""
