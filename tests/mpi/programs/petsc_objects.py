"""The multiscale space as distributed PETSc matrices."""

from tests.helpers.petsc_checks import check_matrices


def check_variants_and_elements():
    for dim, variant in ((2, "original"), (2, "adaptive"), (3, "stabilized")):
        check_matrices(dim, variant)
    check_matrices(2, "adaptive", "quadratic")


if __name__ == "__main__":
    check_variants_and_elements()
