"""The public ``h2matrix`` and ``H2Matrix``."""

from numpy.typing import ArrayLike

from hsspipe.arrays import Floats
from hsspipe.checks import as_shift, as_targets, as_vectors
from hsspipe.errors import InputError
from hsspipe.kernels.base import Kernel
from hsspipe.matrices.evaluate import evaluate
from hsspipe.matrices.h2.plan import H2Plan
from hsspipe.matrices.h2.system import H2System, shift_summary
from hsspipe.matrices.kinds import plan_class_for
from hsspipe.matrices.levels import table
from hsspipe.matrices.linear_operator import SymmetricOperator
from hsspipe.runtime.checkpoint import Checkpoint
from hsspipe.runtime.display import showing_progress


class H2Matrix(SymmetricOperator):
    """A kernel matrix K + shift · I in the H² format, as a SciPy ``LinearOperator``.

    Make one with `h2matrix` or `load`, and not by calling the class. ``A @ x`` multiplies by a vector or by a block of
    vectors, with the rows in the order of the points. The matrix is exactly symmetric. Printing it shows its ranks and
    its memory for each level of its tree.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        A read-only copy of the points.
    kernel : Kernel
        The kernel that gives the entries of K.
    shift : float or ndarray of shape (n,)
        What is added to the diagonal.
    tol : float
        The tolerance that it was built with, whether that was given or chosen.
    nbytes : int
        The memory that its factors take, on all the workers together.
    shape : tuple of int
        The numbers of rows and columns. Both are n for a scalar kernel. A kernel with c components has c consecutive
        rows for each point.

    See Also
    --------
    h2matrix : Build such a matrix.
    solve : Solve a linear system with it.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> points = np.random.default_rng(0).random((500, 2))
    >>> A = hp.h2matrix(points, hp.Matern32(0.2), shift=0.1, tol=1e-6)
    >>> A.shape, A.shift, A.tol
    ((500, 500), 0.1, 1e-06)
    >>> (A @ np.ones((500, 3))).shape
    (500, 3)
    """

    _operator: H2System

    points = property(lambda self: self._operator.points.coordinates, doc="A read-only copy of the points.")
    kernel = property(lambda self: self._operator.kernel, doc="The kernel that gives the entries of K.")
    shift = property(lambda self: self._operator.shift, doc="What is added to the diagonal.")
    tol = property(lambda self: self._operator.tol, doc="The tolerance that it was built with.")
    nbytes = property(lambda self: self._operator.nbytes, doc="The memory that its factors take, in bytes.")

    def __repr__(self) -> str:
        shift = shift_summary(self.shift)
        title = f"H² matrix on {len(self.points):,} points: {self.kernel!r}, shift {shift}, tol {self.tol:g}"
        return table(title, self._operator.levels(), self.nbytes)

    def with_shift(self, shift: ArrayLike) -> "H2Matrix":
        """Return the same K with another shift.

        The two matrices share their factors, so nothing is rebuilt or copied.

        Parameters
        ----------
        shift : float or array_like of shape (n,)
            The new shift, which replaces the old one. It must not be negative.

        Returns
        -------
        H2Matrix
            The matrix K + shift · I.

        Raises
        ------
        InputError
            If the shift is negative or not finite, or has the wrong shape.

        Notes
        -----
        The tolerance stays as it is, and the error of the approximation must remain well below the shift. If you will
        need a much smaller shift, build the matrix with a ``tol`` that is as many times smaller.

        Examples
        --------
        >>> import numpy as np
        >>> import hsspipe as hp
        >>> A = hp.h2matrix(np.linspace(0, 1, 200), hp.Matern32(0.2), shift=0.5)
        >>> B = A.with_shift(2.0)
        >>> x = np.ones(200)
        >>> np.allclose(B @ x - A @ x, 1.5 * x)
        True
        """
        return H2Matrix(self._operator.with_shift(as_shift(shift, len(self.points))))

    def evaluate(self, weights: ArrayLike, targets: ArrayLike) -> Floats:
        """Compute ``K(targets, points) @ weights`` in nearly linear time.

        The shift plays no part. If the weights solve a system with this matrix, the result is the kernel interpolant
        at the targets.

        Parameters
        ----------
        weights : array_like of shape (rows,) or (rows, k)
            A weight for each row of the matrix, or k columns of them.
        targets : array_like of shape (m, d)
            The coordinates at which the sum is evaluated. They may lie anywhere in space.

        Returns
        -------
        ndarray of shape (m,) or (m, k)
            The sum at each target. A kernel with c components has c consecutive rows for each target.

        Raises
        ------
        InputError
            If an argument has the wrong shape or is not finite, if the kernel has no value at the targets, or if a
            user's own kernel gives a sum that is not finite.

        Notes
        -----
        Each value is within twice ``tol``, whatever the other targets are. That is relative to a typical entry of
        ``K @ weights``, or of that product with random signs on the weights if that is larger. The bound has been
        measured for scalar kernels, and is not proved.

        Some kernels give each point attributes beside its coordinates, which a target does not have. The
        documentation of such a kernel says what a target stands for.

        Small sums use exact entries. Large ones use a fast multipole method or, for kernels that do not allow one, a
        temporary H² matrix of the points and the targets together.

        Examples
        --------
        >>> import numpy as np
        >>> import hsspipe as hp
        >>> rng = np.random.default_rng(0)
        >>> points, targets = rng.random((500, 2)), rng.random((10, 2))
        >>> weights = rng.standard_normal(500)
        >>> kernel = hp.Matern32(0.2)
        >>> values = hp.h2matrix(points, kernel).evaluate(weights, targets)
        >>> np.allclose(values, kernel(targets, points) @ weights)
        True
        """
        weights = as_vectors("weights", weights, self.shape[0])
        targets = as_targets(targets, self.points.shape[1])
        with showing_progress():
            values = evaluate(self._operator, weights.reshape(len(weights), -1), targets)
        return values.reshape(len(values), *weights.shape[1:])


def _earlier_system(previous: H2Matrix, plan: H2Plan) -> H2System:
    """Return the system behind ``previous``, after checking that its shape fits the planned matrix."""
    if not isinstance(previous, H2Matrix):
        raise InputError(f"previous must be a matrix from h2matrix, not a {type(previous).__name__}.")
    if previous.points.shape != plan.coordinates.shape or previous.shape[0] != plan.components * plan.count:
        raise InputError(
            f"previous has points of the shape {previous.points.shape} and {previous.kernel!r}, so it is not an "
            f"earlier matrix of these, which have {plan.coordinates.shape} and {plan.kernel!r}."
        )
    return previous._operator


def h2matrix(
    points: ArrayLike,
    kernel: Kernel,
    *,
    shift: ArrayLike = 0.0,
    tol: float | None = None,
    leaf_size: int | None = None,
    chunk_size: int | None = None,
    previous: H2Matrix | None = None,
) -> H2Matrix:
    """Build K + shift · I as an H² matrix, in time and memory that are linear in the number of points.

    The matrix is built and kept on the workers of the current Dask client. Without a client, it uses local threads.

    Parameters
    ----------
    points : array_like of shape (n, d)
        The points, in d = 1, 2 or 3 dimensions. A flat array is n points on a line. They are copied.
    kernel : Kernel
        The kernel that gives the entries of K, such as ``Matern32(length_scale=4.0)``.
    shift : float or array_like of shape (n,), default 0
        What is added to the diagonal: one number, or one for each point. It must not be negative.
    tol : float, optional
        The error of the approximation relative to K, in the Frobenius norm. The default lies between 1e-14 and 1e-8.
        It follows from the shift and the size of K, so that `solve` comes near its default ``rtol`` with the exact
        kernel too.
    leaf_size : int, optional
        The most points in a leaf of the tree. The default is 200, 300 or 400 in one, two or three dimensions.
    chunk_size : int, optional
        About how many points one task takes. The default suits the number of threads that the matrix repays, and 1
        makes every node a task. It changes the results only by rounding.
    previous : H2Matrix, optional
        The matrix of the same points, in the same order, before they moved. Its preconditioners are then accepted for
        the new matrix too, and ``preconditioner="auto"`` reuses its own for as long as the points have moved little.

    Returns
    -------
    H2Matrix
        The matrix, which is a SciPy ``LinearOperator``.

    Raises
    ------
    InputError
        If an argument cannot be used, or the kernel is not finite at some distance between the points.
    InsufficientMemoryError
        If an estimate made before the build shows that the matrix cannot fit in the workers' memory.
    ClusterError
        If the cluster is closed or out of reach, or has no workers.

    See Also
    --------
    solve : Solve a linear system with the matrix.
    spdhss : Build the SPD HSS preconditioner from it.

    Examples
    --------
    >>> import numpy as np
    >>> import hsspipe as hp
    >>> rng = np.random.default_rng(0)
    >>> points, x = rng.random((2000, 2)), rng.standard_normal(2000)
    >>> kernel = hp.Matern32(length_scale=0.2)
    >>> A = hp.h2matrix(points, kernel, shift=0.01)
    >>> exact = kernel(points) @ x + 0.01 * x
    >>> bool(np.linalg.norm(A @ x - exact) < 1e-7 * np.linalg.norm(exact))
    True
    """
    plan = plan_class_for(kernel)(points, kernel, shift, tol, leaf_size, chunk_size)
    earlier = None if previous is None else _earlier_system(previous, plan)
    with showing_progress():
        system = plan.prepare().build(Checkpoint())
    if earlier is not None:
        system.follow(earlier)
    return H2Matrix(system)
