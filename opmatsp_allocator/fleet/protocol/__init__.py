"""The dispatcher's side of the protocol with robots and clients."""
