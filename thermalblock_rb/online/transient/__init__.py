"""Linear problems in time: the exact response of a reduced model, and its bound.

The derivation is in docs/theory/transient.md. In the order of a run:

- `dynamics` is what the model stores, and `modes` diagonalises it at one parameter.
- `signals` turns a history into inputs, and `lags` integrates each mode exactly.
- `contour` surrounds the poles, `frequency` bounds the error of the transfer function there, and
  `envelope` turns that into a bound at each time.
- `simulation` puts these together.

Three words are used throughout:

- A *port* is a fixed combination of the loads and liftings of the system, as a row of weights.
- An *input* is a port that drives the primal problem. Its *signal* w(t) multiplies it.
- A *probe* is a port that reads the solution, and so drives the dual problem. An output is a
  probe, or a weighted sum of several.
"""
