# Build from the root of the checkout:  docker build -t lodstokes -f docker/Dockerfile .
FROM dolfinx/dolfinx:v0.11.0

# Mesa lets pyvista render without a screen.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libegl1 libgl1 libosmesa6 libxrender1 make \
    && rm -rf /var/lib/apt/lists/*
ENV PYVISTA_OFF_SCREEN=true

WORKDIR /opt/lodstokes
COPY . .
# Finds the image's DOLFINx and adds the package beside it, without the extra "binary".
RUN bash scripts/environment.sh && test ! -e .venv

# The base image starts in a shell with the real PETSc build selected.
CMD ["bash"]
