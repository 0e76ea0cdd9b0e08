"""Universal kriging by dense algebra, written without any of hsspipe's numerics. ``F`` is the trend's basis."""

import numpy as np
import scipy.linalg
from reference import kernel_matrix


def covariance(kernel, noise, points):
    return kernel_matrix(kernel, points) + np.diag(np.broadcast_to(noise, len(points)))


def draw(kernel, noise, points, seed=0):
    lower = np.linalg.cholesky(covariance(kernel, noise, points))
    return lower @ np.random.default_rng(seed).standard_normal(len(points))


class Kriging:
    def __init__(self, kernel, noise, points, F, y):
        self.kernel, self.points, self.F, self.y = kernel, points, F, y
        self.lower = scipy.linalg.cholesky(covariance(kernel, noise, points), lower=True)
        self.white_F = self.whitened(F)
        self.trend_covariance = np.linalg.inv(self.white_F.T @ self.white_F)
        self.beta = self.trend_covariance @ self.white_F.T @ self.whitened(y)
        self.residual = self.whitened(y - F @ self.beta)

    def whitened(self, b):
        return scipy.linalg.solve_triangular(self.lower, b, lower=True)

    def likelihood(self, reml=False):
        value = -0.5 * self.residual @ self.residual - np.log(np.sqrt(2 * np.pi) * self.lower.diagonal()).sum()
        return value + reml * 0.5 * np.linalg.slogdet(self.trend_covariance)[1]

    def predict(self, targets, F):
        """The mean and the covariance."""
        k = self.whitened(kernel_matrix(self.kernel, self.points, targets))
        u = F.T - self.white_F.T @ k
        joint = kernel_matrix(self.kernel, targets) - k.T @ k + u.T @ self.trend_covariance @ u
        return F @ self.beta + k.T @ self.residual, joint

    def inverse(self, reml):
        """Of the covariance; for REML, less its share on the trend."""
        inverse = scipy.linalg.cho_solve((self.lower, True), np.eye(len(self.y)))
        solved = inverse @ self.F
        return inverse - reml * solved @ self.trend_covariance @ solved.T

    def leave_one_out(self):
        precision = self.inverse(reml=True)
        return self.y - precision @ self.y / precision.diagonal(), precision.diagonal() ** -0.5
