"""From a plan to a semidefinite program.

The terms that this package and `proof` use:

cell
    A set of variables with a moment matrix of some order. A *plan* lists the cells, the constraints that each of them
    localizes, and the *links*, which make two cells agree on the moments that they share.
node
    A real variable, or a phasor, which is a pair of variables. It goes by the index of its first variable.
coordinate
    An indeterminate of a cell's polynomials. A real node has one: the variable, centred and scaled. A phasor has two:
    Re z and Im z, or z and conj(z) under phase symmetry, where z is its voltage or its scaled drop from a neighbour.
    They are numbered from 1, and 0 stands for the constant. In *plain* coordinates, number i + 1 is variable i itself.
coordinate system
    The coordinates of one cell, link or polynomial. Its *tree* says from which neighbour each drop is taken.
monomial
    A product of coordinates, held as a row of their numbers in falling order, padded with zeros. Its *weight* is its
    degree, in which a coordinate that stands for a power counts twice.
symmetry class
    How a monomial changes under the symmetry: its parity under sign symmetry, and under phase symmetry its degree in
    z less that in conj(z). Only class 0 has moments, and every matrix splits into a block for each class.
basis
    The monomials in a system's coordinates, by weight and class. All cells with one basis are computed together.
"""
